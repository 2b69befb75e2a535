"""The experiments of Hennig et al. (2006) on the exponential tail of RR."""

from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.errors import require_count
from bayeshrv.families.exgaussian.estimators import (
    FEWEST_BEATS,
    AFEstimates,
    af_estimates,
    tail_windows,
    white_floor,
)
from bayeshrv.recording import Recording
from bayeshrv.signals import Histogram, make_signal

LOW_BAND, HIGH_BAND = (1e-4, 2e-3), (0.05, 0.5)  # per beat


def log_slope(frequency: np.ndarray, power: np.ndarray, band: tuple[float, float]) -> float:
    inside = (frequency >= band[0]) & (frequency <= band[1])
    if inside.sum() < 3:
        return np.nan
    return float(np.polyfit(np.log(frequency[inside]), np.log(power[inside]), 1)[0])


def cdf_gap(histogram: Histogram, probability: np.ndarray) -> float:
    """The Kolmogorov-Smirnov distance between the counts and these bin probabilities."""
    return float(np.abs(np.cumsum(histogram.counts / histogram.n - probability)).max())


def moment_fit(found: AFEstimates) -> np.ndarray:
    """The probabilities of the histogram's bins under the moment fit, or NaN if there is none."""
    from scipy.stats import exponnorm

    shape = 1000 / (found.best.gamma_hz * found.sigma_ms) if found.best else np.nan
    return np.diff(exponnorm.cdf(found.histogram.edges, shape, found.mu_ms, found.sigma_ms))


def tail_summary(recording: Recording) -> dict[str, Any]:
    """`af_estimates` as one row, with NaN for what a record lacks.

    `p_inf_hz` is the amplitude of the best window's exponential, and `p_inf_theory_hz` the one that
    the moment fit predicts. `moment_gap` is the largest gap between that fit's distribution
    function and the data's. The slopes are those of the spectrum at low and high frequencies.
    """
    found, rr_s = af_estimates(recording), make_signal(recording, "rr").values / 1000
    best, rough = found.best, found.rough
    gamma, start_s, end_s, share = (
        (best.gamma_hz, best.start_ms / 1000, best.end_ms / 1000, best.share)
        if best
        else [np.nan] * 4
    )
    # p_inf = gamma exp(gamma mu + gamma^2 sigma^2 / 2), with mu and sigma from the moments.
    exponents = gamma * start_s, gamma * rr_s.mean() + gamma**2 * rr_s.var() / 2 - 1.5
    measured, theory = gamma * np.exp(np.minimum(exponents, 300))
    return {
        "rough_passes": bool(rough and rough.passes),
        "rough_gamma_hz": rough.gamma_hz if rough else np.nan,
        "best_passes": bool(best and best.passes),
        "gamma_hz": gamma,
        "start_s": start_s,
        "width_s": end_s - start_s,
        "share": share,
        "unimodal": found.unimodal,
        "mu_ms": found.mu_ms,
        "sigma_ms": found.sigma_ms,
        "moment_gap": cdf_gap(found.histogram, moment_fit(found)),
        "p_inf_hz": share * measured / -np.expm1(-gamma * (end_s - start_s)),
        "p_inf_theory_hz": theory,
        "gamma_spectrum_hz": found.gamma_spectrum_hz,
        "crossover": found.crossover,
        "low_slope": log_slope(found.frequency, found.power, LOW_BAND),
        "high_slope": log_slope(found.frequency, found.power, HIGH_BAND),
    }


def gamma_through_the_day(
    recording: Recording,
    window: int = 2**14,
    step: int = 2**12,
    *,
    segment: int = FEWEST_BEATS,
    tail: bool = True,
) -> pd.DataFrame:
    """Gamma in Hz and mu = mean - 1 / gamma in ms, from the spectrum and the tail, by window.

    A window's spectrum is the mean over segments of `segment` beats. `tail=False` skips the search
    for the tail, which is slow and needs thousands of beats.
    """
    signal, rows = make_signal(recording, "rr"), []
    require_count("window", window, require_count("segment", segment, FEWEST_BEATS))
    for first in range(0, signal.values.size - window + 1, require_count("step", step, 1)):
        rr_ms = signal.values[first : first + window]
        best = tail_windows(rr_ms, signal.resolution_ms)[1] if tail else None
        gammas = np.array(
            [white_floor(rr_ms / 1000, segment) ** -0.5, best.gamma_hz if best else np.nan]
        )
        rows.append([signal.time_s[first + window // 2], *gammas, *(rr_ms.mean() - 1000 / gammas)])
    columns = ["time_s", "gamma_spectrum", "gamma_tail", "mu_spectrum", "mu_tail"]
    return pd.DataFrame(rows, columns=columns, dtype=float)
