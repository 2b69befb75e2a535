"""The power in the VLF, LF and HF bands.

A spline of degree 7 passes 99 % of the power of a wave at a third of the heart rate, where straight
lines pass half. A band's power is the mean square of its part of the cosine transform. That needs
no taper, so every beat counts alike and the power can be traced back to the time that it came from.
"""

import numpy as np

from bayeshrv.conventional.bridging import Stretch, widening
from bayeshrv.conventional.uncertainty import Estimate, Positive

BANDS = ("vlf", "lf", "hf")
_CYCLES_NEEDED = (0.9, 4.0, 8.0)  # of a band's slowest wave: 273, 100 and 53 s for adults
_DEGREE, _SAMPLES_PER_BEAT = 7, 2


def _evenly(stretch: Stretch) -> np.ndarray:
    """The expected intervals and the holes' noise at even times, each less its straight line."""
    from scipy.fft import next_fast_len
    from scipy.interpolate import make_interp_spline

    has_holes, beats = stretch.observed < stretch.expected.size, stretch.expected.size
    both = np.column_stack([stretch.expected, stretch.noise][: 1 + has_holes])
    padded = np.pad(both - both[0], ((_DEGREE, _DEGREE), (0, 0)), "reflect")
    spline = make_interp_spline(np.arange(-_DEGREE, beats + _DEGREE), padded, _DEGREE)
    size = next_fast_len(_SAMPLES_PER_BEAT * beats, real=True)
    grid_s = np.linspace(stretch.end_s[0], stretch.end_s[-1], size)
    even, ramp = (
        spline(np.interp(grid_s, stretch.end_s, np.arange(beats))).T,
        grid_s - grid_s.mean(),
    )
    return even - even.mean(axis=1)[:, None] - np.outer(even @ ramp, ramp / (ramp @ ramp))


def _power_over_time(stretch: Stretch, edges_hz: tuple[float, ...]) -> np.ndarray:
    """The squared amplitude of each band at each time."""
    from scipy.fft import dct, idct

    transform = dct(_evenly(stretch))
    size = transform.shape[1]
    step_hz = (size - 1) / (2 * size * (stretch.end_s[-1] - stretch.end_s[0]))
    # A coefficient that straddles an edge is shared out between the two bands.
    below = np.clip(np.array(edges_hz)[:, None] / step_hz + 0.5 - np.arange(size), 0, 1)
    return np.array(
        [(idct(transform * np.sqrt(share)) ** 2).sum(axis=0) for share in np.diff(below, axis=0)]
    )


def band_power(found: list[Stretch], edges_hz: tuple[float, ...]) -> dict[str, Estimate | str]:
    """Each band and LF/HF, or the reason why there is none. Stretches count by their duration."""
    needed_s = np.array(_CYCLES_NEEDED) / edges_hz[:3]
    longest_s = max((stretch.duration_s for stretch in found), default=0.0)
    found = [stretch for stretch in found if stretch.duration_s >= needed_s.min()]
    edges_hz = tuple(edges_hz)
    for stretch in (stretch for stretch in found if edges_hz not in stretch.spectra):
        stretch.spectra[edges_hz] = _power_over_time(stretch, edges_hz)
    powers = [stretch.spectra[edges_hz] for stretch in found]
    sizes, durations_s = [p.shape[1] for p in powers], np.array([s.duration_s for s in found])
    results = dict[str, Estimate | str]()
    for k, band in enumerate(BANDS):
        if longest_s < needed_s[k]:
            held = f"the longest has {longest_s:.0f} s" if longest_s else "there is none"
            needs = f"It needs a stretch of {needed_s[k]:.0f} s that is mostly NN intervals"
            results[band] = f"{needs}, and {held}."
            continue
        weights = np.repeat(np.where(durations_s >= needed_s[k], durations_s / sizes, 0), sizes)
        weights, power = weights / weights.sum(), np.concatenate([p[k] for p in powers])
        mean = float(weights @ power)
        influence = weights * (power / mean - 1) if mean > 0 else 0 * power
        results[band] = Positive(mean, widening(found) * influence, squared_by=1)
    low, high = results["lf"], results["hf"]
    if not isinstance(low, Positive) or not isinstance(high, Positive):
        return results | {"lf_hf": low if isinstance(low, str) else high}
    if high.value == 0:
        return results | {"lf_hf": "There is no power in the HF band."}
    return results | {"lf_hf": Positive(low.value / high.value, low.influence - high.influence)}
