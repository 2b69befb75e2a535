"""The point estimators of Hennig et al. (2006) for RR intervals in atrial fibrillation.

They take RR = Normal(mu, sigma^2) + Exponential(gamma), and do not fit its whole density:

- The tail gives gamma as the rate of a truncated exponential, fitted to a window of RR by maximum
  likelihood. The rough window holds the longest 2 %. The best one has the least Kolmogorov-Smirnov
  statistic D sqrt(n), of those beyond 700 ms that are 300 ms wide and hold 2 % of the intervals.
- The moments then give mu = mean - 1 / gamma and sigma^2 = variance - 1 / gamma^2.
- The spectrum gives gamma again, since independent exponentials are white noise of the variance
  1 / gamma^2. The crossover f_c is from a fit of floor (1 + (f_c / f)^a) to the log periodogram.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording
from bayeshrv.signals import Histogram, make_histogram, make_signal

EARLIEST_MS, NARROWEST_MS, SMALLEST_SHARE, TEST_LEVEL = 700.0, 300.0, 0.02, 0.1
FEWEST_BEATS = 2**10
FLOOR_FREQUENCIES = 100
MODE_PROMINENCE = 0.05


@dataclass(frozen=True)
class TailWindow:
    """`p_value` is the KS test's. Rounding makes it conservative, and the search optimistic."""

    start_ms: float
    end_ms: float
    share: float
    gamma_hz: float
    p_value: float

    @property
    def passes(self) -> bool:
        return self.p_value > TEST_LEVEL


@dataclass(frozen=True, eq=False, repr=False)
class AFEstimates:
    """Frequencies are per beat. `power` is in s^2, scaled so that white noise gives its variance.

    `mu_ms` and `sigma_ms` come from the moments and the best window's gamma; NaN where they fail.
    """

    rough: TailWindow | None
    best: TailWindow | None
    mu_ms: float
    sigma_ms: float
    gamma_spectrum_hz: float
    crossover: float
    unimodal: bool
    frequency: np.ndarray
    power: np.ndarray
    histogram: Histogram

    def to_frame(self) -> pd.DataFrame:
        rows = {}
        for name, window in (("rough window", self.rough), ("best window", self.best)):
            rows[name] = "none" if window is None else (
                f"{window.start_ms:.0f} to {window.end_ms:.0f} ms ({window.share:.1%}): "
                f"gamma {window.gamma_hz:.2f} Hz; KS p = {window.p_value:.2g}, so it "
                f"{'passes' if window.passes else 'fails'} at 10 %"
            )  # fmt: skip
        rows |= {
            "about those p-values": "ticks make the data discrete, and the search makes the best "
            "window's p-value optimistic",
            "moment fit": "none"
            if np.isnan(self.sigma_ms)
            else f"mu {self.mu_ms:.0f} ms, sigma {self.sigma_ms:.0f} ms",
            "spectrum's floor": f"gamma {self.gamma_spectrum_hz:.2f} Hz",
            "crossover": f"{self.crossover:.2g} per beat",
            "histogram": "unimodal"
            if self.unimodal
            else "multimodal, where the moment fit does not apply",
        }
        return pd.DataFrame({"result": rows}).rename_axis("estimator")

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {text}" for name, text in self.to_frame()["result"].items())

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()


def _fit_windows(counts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rate per bin and D sqrt(n), for each window of the first `lengths` bins.

    Binned, a truncated exponential is a truncated geometric law. Its maximum likelihood estimate
    matches the mean, and is found by bisection.
    """
    cumulative, cell = np.cumsum(counts), np.arange(counts.size)
    n = cumulative[lengths - 1]
    mean = np.cumsum(counts * cell)[lengths - 1] / n
    low, high = np.full(lengths.size, 1e-6), np.full(lengths.size, 10.0)
    for _ in range(30):
        decay = np.sqrt(low * high)
        too_slow = 1 / np.expm1(decay) + lengths * (1 + 1 / np.expm1(-decay * lengths)) > mean
        low, high = np.where(too_slow, decay, low), np.where(too_slow, high, decay)
    model = np.expm1(-decay[:, None] * (cell + 1)) / np.expm1(-decay * lengths)[:, None]
    gaps = np.abs(cumulative / n[:, None] - model) * (cell < lengths[:, None])
    return decay, gaps.max(axis=1) * np.sqrt(n)


def tail_windows(
    rr_ms: np.ndarray, tick_ms: float | None
) -> tuple[TailWindow | None, TailWindow | None]:
    """The rough window, which holds the longest 2 %, and the best one; None where there is none."""
    from scipy.special import kolmogorov

    tick = tick_ms or 1.0
    ticks_per_cell = max(1, round(8 / tick))
    cell_ms = ticks_per_cell * tick
    counts = np.bincount(np.floor(rr_ms / tick + 0.5).astype(int) // ticks_per_cell)
    beyond, least = np.cumsum(counts[::-1])[::-1], SMALLEST_SHARE * rr_ms.size

    def best_from(first: int, lengths: np.ndarray) -> tuple[float, TailWindow]:
        decay, deviation = _fit_windows(counts[first:], lengths)
        i, start = deviation.argmin(), first * cell_ms - tick / 2
        share = counts[first : first + lengths[i]].sum() / rr_ms.size
        facts = (start, start + lengths[i] * cell_ms, share, 1000 * decay[i] / cell_ms)
        return deviation[i], TailWindow(*map(float, (*facts, kolmogorov(deviation[i]))))

    last = int(np.flatnonzero(beyond >= least)[-1])
    rough = best_from(last, np.array([counts.size - last]))[1] if counts.size - last > 2 else None
    found = []
    for first in range(int((EARLIEST_MS + tick / 2) / cell_ms) + 1, last + 1):
        lengths = np.arange(1, counts.size - first + 1)
        lengths = lengths[
            (lengths * cell_ms >= NARROWEST_MS) & (np.cumsum(counts[first:]) >= least)
        ]
        if lengths.size:
            found.append(best_from(first, lengths))
    return rough, min(found, key=lambda pair: pair[0])[1] if found else None


def _periodogram(rr_s: np.ndarray) -> np.ndarray:
    centred = rr_s - rr_s.mean(axis=-1, keepdims=True)
    return np.abs(np.fft.rfft(centred)[..., 1:]) ** 2 / rr_s.shape[-1]


def white_floor(rr_s: np.ndarray, segment: int = FEWEST_BEATS) -> float:
    """The mean power at the 100 highest frequencies, in s^2. It estimates 1 / gamma^2.

    The spectrum is the mean over segments. One periodogram would leave 5 % of noise in gamma,
    however long the series.
    """
    starts = np.linspace(0, rr_s.size - segment, -(-rr_s.size // segment)).astype(int)
    segments = rr_s[starts[:, None] + np.arange(segment)]
    return float(_periodogram(segments)[:, -FLOOR_FREQUENCIES:].mean())


def _spectrum(rr_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The periodogram in logarithmic bins, its white floor, and where S0 f^-a falls to that."""
    from scipy.optimize import least_squares

    power, floor = _periodogram(rr_s), white_floor(rr_s)
    cuts = np.unique(np.geomspace(1, power.size + 1, 50).round().astype(int)) - 1
    sizes = np.diff(cuts)
    frequency = np.add.reduceat(np.arange(1, power.size + 1) / rr_s.size, cuts[:-1]) / sizes
    binned = np.add.reduceat(power, cuts[:-1]) / sizes + 1e-300

    def misfit(p: np.ndarray) -> np.ndarray:
        model = np.log(floor) + np.logaddexp(0, p[1] * (p[0] - np.log(frequency)))
        return np.sqrt(np.minimum(sizes, 30)) * (model - np.log(binned))

    log_crossover = least_squares(misfit, [-5.0, 1.0], bounds=([-20, 0.2], [0, 4])).x[0]
    return frequency, binned, floor, float(np.exp(log_crossover))


def is_unimodal(histogram: Histogram) -> bool:
    """Whether a Gaussian kernel density estimate has no second peak of MODE_PROMINENCE."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    bandwidth = max(histogram.spread * histogram.n**-0.2 / np.median(histogram.widths), 1.5)
    smooth = gaussian_filter1d(np.pad(histogram.density, 3), bandwidth, mode="constant")
    return find_peaks(smooth, prominence=MODE_PROMINENCE * smooth.max())[0].size <= 1


def af_estimates(recording: Recording) -> AFEstimates:
    """Tail windows, moment fit, spectral floor and modality. Select the rhythm "AFIB" first."""
    signal = make_signal(recording, "rr")
    rr_ms, histogram = signal.values, make_histogram(signal)
    if rr_ms.size < FEWEST_BEATS:
        raise BayesHRVError(
            f"{recording.name}: these estimators need {FEWEST_BEATS} intervals, and there are "
            f"{rr_ms.size}. Use a longer recording."
        )
    rough, best = tail_windows(rr_ms, signal.resolution_ms)
    tail_ms = 1000 / best.gamma_hz if best else np.nan
    variance = rr_ms.var() - tail_ms**2
    frequency, power, floor, crossover = _spectrum(rr_ms / 1000)
    return AFEstimates(
        rough=rough,
        best=best,
        mu_ms=float(rr_ms.mean() - tail_ms),
        sigma_ms=float(np.sqrt(variance)) if variance > 0 else np.nan,
        gamma_spectrum_hz=floor**-0.5,
        crossover=crossover,
        unimodal=is_unimodal(histogram),
        frequency=frequency,
        power=power,
        histogram=histogram,
    )
