"""The power in the VLF, LF and HF bands, and the total power, from a cosine periodogram.

For each stretch of n beats, whose holes `bridging` has filled:

1. The intervals are interpolated over beat number by a spline of degree 7, with reflection at the
   ends. It is sampled at M >= 2 n evenly spaced times, which span T seconds; beat number is linear
   in time between beats. This passes 99 % of the power of a wave at a third of the heart rate,
   where linear interpolation passes half.

2. The least-squares line is removed, and c[k] is the orthonormal DCT-II of the rest, with no taper.
   It stands for the frequencies (k - 1/2) d to (k + 1/2) d, where d = (M - 1) / (2 M T).

3. With h[k] the fraction of those frequencies that lie in a band, the band's power is

       sum_k h[k] c[k]^2 / M = mean_t b[t]^2,    b = inverse DCT of sqrt(h[k]) c[k].

   The imputation's conditional mean and its noise are transformed apart, and their b^2 are added.

A band's power P is the mean over the stretches, weighted by their duration. A stretch counts if it
holds 0.9 (VLF), 4 (LF) or 8 (HF) cycles of the band's lowest frequency. So P = sum_t v[t] b[t]^2
with weights v that sum to 1, and sample t has the influence v[t] (b[t]^2 / P - 1) on log P, times
sqrt(all beats / observed beats). `uncertainty` makes the interval from that.

The total power is the variance up to the top of the HF band (Task Force 1996): the weighted
variance of the series, low-passed in the same way and with its lines put back. So it includes the
trends and the differences between stretches, which over a day are most of it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayeshrv.conventional.bridging import BridgedStretch, imputation_inflation
from bayeshrv.conventional.time_domain import largest_sd, variance_bias
from bayeshrv.conventional.uncertainty import Estimate, Length, Percentage, Positive

BANDS = ("vlf", "lf", "hf")
_CYCLES_NEEDED = (0.9, 4.0, 8.0)  # 273, 100 and 53 s for adults
_DEGREE, _SAMPLES_PER_BEAT = 7, 2
_COSINES_PER_BAR, _MOST_BARS = 5, 120

# By band, the edges of its bars in Hz, and the power in each in ms².
Bars = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class _Spectrum:
    """Of one stretch. `cumulative` is the power below each of the frequencies `hz`.

    `bands` has each band's b^2, and `below_top` the low-passed series of the total power, in ms.
    """

    hz: np.ndarray
    cumulative: np.ndarray
    bands: np.ndarray
    below_top: np.ndarray


def _resampled(stretch: BridgedStretch) -> tuple[np.ndarray, np.ndarray]:
    """Rows for `expected` and any `noise`, each less its line; and the sum of those lines."""
    from scipy.fft import next_fast_len
    from scipy.interpolate import make_interp_spline

    has_holes, beats = stretch.observed < stretch.expected.size, stretch.expected.size
    both = np.column_stack([stretch.expected, stretch.noise][: 1 + has_holes])
    padded = np.pad(both - both[0], ((_DEGREE, _DEGREE), (0, 0)), "reflect")
    spline = make_interp_spline(np.arange(-_DEGREE, beats + _DEGREE), padded, _DEGREE)
    size = next_fast_len(_SAMPLES_PER_BEAT * beats, real=True)
    grid_s = np.linspace(stretch.end_s[0], stretch.end_s[-1], size)
    even = spline(np.interp(grid_s, stretch.end_s, np.arange(beats))).T
    ramp = grid_s - grid_s.mean()
    lines = even.mean(axis=1)[:, None] + np.outer(even @ ramp, ramp / (ramp @ ramp))
    return even - lines, lines.sum(axis=0) + both[0].sum()


def _spectrum(stretch: BridgedStretch, edges_hz: tuple[float, ...]) -> _Spectrum:
    from scipy.fft import dct, idct

    if edges_hz in stretch.spectra:
        return stretch.spectra[edges_hz]
    even, line = _resampled(stretch)
    transform, size = dct(even, norm="ortho"), even.shape[1]
    step_hz = (size - 1) / (2 * size * (stretch.end_s[-1] - stretch.end_s[0]))
    # A coefficient that straddles an edge is shared out between the two bands.
    below = np.clip(np.array(edges_hz)[:, None] / step_hz + 0.5 - np.arange(size), 0, 1)
    shares = np.diff(below, axis=0)
    stretch.spectra[edges_hz] = spectrum = _Spectrum(
        hz=step_hz * (np.arange(size + 1) - 0.5),
        cumulative=np.r_[0.0, np.cumsum((transform**2).sum(axis=0))] / size,
        bands=np.array([(idct(transform * s**0.5, norm="ortho") ** 2).sum(axis=0) for s in shares]),
        below_top=line + idct(transform.sum(axis=0) * below[-1] ** 0.5, norm="ortho"),
    )
    return spectrum


def _needed_s(edges_hz: tuple[float, ...]) -> np.ndarray:
    return np.array(_CYCLES_NEEDED) / edges_hz[:3]


def band_bars(found: list[BridgedStretch], edges_hz: tuple[float, ...]) -> Bars:
    """The spectrum for a plot. A band's bars add up to its power in `band_power`."""
    longest_s, bars = max((stretch.duration_s for stretch in found), default=0.0), Bars()
    for band, (low, high), needed_s in zip(
        BANDS, pairwise(edges_hz), _needed_s(edges_hz), strict=True
    ):
        if not (used := [stretch for stretch in found if stretch.duration_s >= needed_s]):
            continue
        width_hz = max(_COSINES_PER_BAR / (2 * longest_s), edges_hz[-1] / _MOST_BARS)
        grid_hz = np.linspace(low, high, 1 + max(round((high - low) / width_hz), 1))
        spectra = (_spectrum(stretch, edges_hz) for stretch in used)
        each = [np.diff(np.interp(grid_hz, one.hz, one.cumulative)) for one in spectra]
        bars[band] = grid_hz, np.average(each, axis=0, weights=[one.duration_s for one in used])
    return bars


def _mean_square(
    squares: np.ndarray,
    weights: np.ndarray,
    found: list[BridgedStretch],
    log_correction: float = 0.0,
) -> Positive:
    mean = float(weights @ squares)
    influence = weights * (squares / mean - 1) if mean > 0 else 0 * squares
    largest = min(largest_sd(np.concatenate([one.values for one in found])) ** 2, squares.max())
    return Positive(
        mean, imputation_inflation(found) * influence, 1, log_correction, bounds=(0.0, largest)
    )


def _ratios(low: Estimate | str, high: Estimate | str) -> dict[str, Estimate | str]:
    """LF/HF, and each in normalised units: as a percentage of their sum."""
    names = ("lf_hf", "lf_nu", "hf_nu")
    if not isinstance(low, Positive) or not isinstance(high, Positive):
        return dict.fromkeys(names, low if isinstance(low, str) else high)
    if high.value == 0 or low.value == 0:
        return dict.fromkeys(
            names, f"There is no power in the {'LF' if high.value else 'HF'} band."
        )
    ratio = Positive(low.value / high.value, low.influence - high.influence)
    inverse = Positive(1 / ratio.value, -ratio.influence)
    return dict(zip(names, (ratio, Percentage(ratio), Percentage(inverse)), strict=True))


def band_power(
    found: list[BridgedStretch], edges_hz: tuple[float, ...], length: Length
) -> dict[str, Estimate | str]:
    """Each power and ratio, or the reason why there is none."""
    needed_s = _needed_s(edges_hz)
    longest_s = max((stretch.duration_s for stretch in found), default=0.0)
    found = [stretch for stretch in found if stretch.duration_s >= needed_s.min()]
    spectra = [_spectrum(stretch, edges_hz) for stretch in found]
    sizes = [one.below_top.size for one in spectra]
    durations_s = np.array([stretch.duration_s for stretch in found])

    def weights(least_s: float) -> np.ndarray:
        each = np.repeat(np.where(durations_s >= least_s, durations_s / sizes, 0), sizes)
        return each / each.sum()

    results = dict[str, Estimate | str]()
    for k, band in enumerate(BANDS):
        if longest_s < needed_s[k]:
            held = f"the longest has {longest_s:.0f} s" if longest_s else "there is none"
            needs = f"It needs a stretch of {needed_s[k]:.0f} s that is mostly NN intervals"
            results[band] = f"{needs}, and {held}."
        else:
            squares = np.concatenate([one.bands[k] for one in spectra])
            results[band] = _mean_square(squares, weights(needed_s[k]), found)
    if isinstance(total := results["lf"], Positive):
        rr_ms, each = np.concatenate([one.below_top for one in spectra]), weights(0.0)
        log_correction = variance_bias(rr_ms[::_SAMPLES_PER_BEAT], length)
        total = _mean_square((rr_ms - each @ rr_ms) ** 2, each, found, log_correction)
    return results | {"total_power": total} | _ratios(results["lf"], results["hf"])
