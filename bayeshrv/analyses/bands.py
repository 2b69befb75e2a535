"""The experiments of Hagiwara et al. (2026) on the LF and HF bands.

The last two functions go beyond the paper. They give its indices on sinus beats alone, and a
control for what masking itself does to them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._durations import parse_duration
from bayeshrv.analyses.point_fit import point_fit
from bayeshrv.conventional.welch import band_powers
from bayeshrv.errors import BayesHRVError, require_count
from bayeshrv.inference.check import L2_BINS, l2_between
from bayeshrv.recording import Recording
from bayeshrv.results.compare import DEFAULT_MODELS
from bayeshrv.signals import Signal, make_histogram, make_signal
from bayeshrv.signals.derive import BANDS_HZ, RESAMPLING_HZ, interpolated, usable_intervals
from bayeshrv.simulate import add_ectopics

MODELS = DEFAULT_MODELS["lf"]
LENGTHS = ("18h", "9h", "3h", "1h", "30min", "10min", "5min")
LONGEST_GAP_S = 300.0
LEAST_SINUS_SHARE = 0.5
IN_AF, TOO_LITTLE = "atrial fibrillation", "too little left"


def screen(recording: Recording, start: str = "5min", duration: str = "18h") -> str:
    """Why the paper would drop a recording: "too short", "long gap", or "" if it would not."""
    if recording.duration_s < parse_duration(start) + parse_duration(duration):
        return "too short"
    since = recording.end_s - recording.end_s[0] + recording.rr_ms[0] / 1000 - parse_duration(start)
    gaps = np.diff(np.clip(since, 0, parse_duration(duration)), prepend=0)
    return "long gap" if gaps.max() > LONGEST_GAP_S else ""


def band_indices(recording: Recording) -> dict[str, float]:
    """The paper's features, all from the RR intervals inside its Tukey fences (1.5 IQR).

    They are `mean_rr_ms`, `sd_rr_ms`, `lf_hf`, and for each band `inv_nu`, `sigma_t`, `inv_alpha`,
    `sigma_ggd` and `power` with the suffix `_lf` or `_hf`. `interpolated` is the share of the
    samples that bridge a long gap.
    """
    kept = usable_intervals(recording, "lf")[0]
    time_s, rr_ms, values = recording.end_s[kept], recording.rr_ms[kept], dict[str, float]()
    power = band_powers(time_s, rr_ms)
    for band in BANDS_HZ:
        signal = make_signal(recording, band)
        histogram = make_histogram(signal)
        t, ggd = point_fit(histogram, "student-t"), point_fit(histogram, "ggd")
        own = {"inv_nu": t["inv_nu"], "sigma_t": t["sigma"], "inv_alpha": ggd["inv_alpha"]}
        own |= {"sigma_ggd": ggd["sigma"], "power": power[band]}
        values |= {f"{name}_{band}": value for name, value in own.items()}
    return values | {
        "mean_rr_ms": float(rr_ms.mean()),
        "sd_rr_ms": float(rr_ms.std(ddof=1)),
        "lf_hf": power["lf"] / power["hf"],
        "interpolated": float(interpolated(signal.time_s, time_s).mean()),
    }


def _l2(window: Signal) -> dict[str, float]:
    values = (window.values - window.values.mean()) / window.values.std()
    histogram = make_histogram(replace(window, values=values), block_length=values.size // 2)
    counts, edges = np.histogram(values, L2_BINS)
    fits = {model: point_fit(histogram, model) for model in MODELS}
    return {
        model: l2_between(edges, counts, histogram.spread, fit.log_bin_probability)
        for model, fit in fits.items()
    }


def l2_by_length(
    recording: Recording, band: str, lengths: Sequence[str] = LENGTHS, windows: int = 8
) -> pd.DataFrame:
    """The L2 distance of six distributions, by window length.

    Each is the median over at most `windows` evenly spread windows that do not overlap. A window is
    cut from the filtered band and standardised on its own. A length that does not fit gives NaN.
    """
    signal, rows = make_signal(recording, band), {}
    for length in lengths:
        size = round(parse_duration(length) * RESAMPLING_HZ)
        # Trimming at the ends leaves a band a little shorter than the stretch that was asked for.
        available = int(signal.values.size / size + 0.02)
        chosen = np.linspace(0, available - 1, min(available, require_count("windows", windows, 1)))
        parts = [signal.slice(k * size, (k + 1) * size) for k in chosen.round().astype(int)]
        rows[length] = pd.DataFrame(map(_l2, parts), columns=list(MODELS), dtype=float).median()
    return pd.DataFrame(rows).T.rename_axis("length")


def ectopic_sensitivity(
    recording: Recording, percents: Sequence[float] = (0.1, 0.5, 1.0), seed: int = 0
) -> pd.DataFrame:
    """The absolute change of each band index, in %, when this share of beats is made ectopic."""
    before = pd.Series(band_indices(recording)).filter(regex="_[lh]f$").drop("lf_hf")
    after = {}
    for percent in percents:
        disturbed = add_ectopics(recording, percent=percent, seed=seed)
        # The bands ignore labels, so `labelled` only saves classifying the beats again.
        after[percent] = band_indices(replace(disturbed, labelled=True))
    changes = pd.DataFrame(after).T[before.index] / before - 1
    return 100 * changes.abs().rename_axis("percent")


def _run_lengths(masked: np.ndarray) -> list[int]:
    changes = np.flatnonzero(np.diff(masked, prepend=False))
    return np.diff(np.r_[0, changes, masked.size]).tolist()


def sinus_indices(recording: Recording) -> dict[str, Any]:
    """`band_indices` of the sinus intervals, by the labels or else by the model of beats.

    It also gives `labelled`, `ectopic_share`, `masked_share`, and the `mask` that `lay_mask` takes.
    Where under half of the intervals are sinus there are no indices, and `left_out` says why:
    "atrial fibrillation" or "too little left". Otherwise it is "".
    """
    facts = {"labelled": recording.labelled, "ectopic_share": recording.ectopic_share}
    try:
        sinus = recording.clean(rule="model")
    except BayesHRVError:
        return facts | {"left_out": IN_AF if recording.is_af else TOO_LITTLE}
    masked = sinus.excluded != ""
    facts["masked_share"] = float(masked.mean())
    if masked.mean() > 1 - LEAST_SINUS_SHARE:
        mostly_af = recording.af_share > masked.mean() / 2
        return facts | {"left_out": IN_AF if mostly_af else TOO_LITTLE}
    return facts | {"left_out": "", "mask": _run_lengths(masked)} | band_indices(sinus)


def lay_mask(recording: Recording, mask: Any) -> Recording:
    """The sinus intervals of a recording, less those that another recording's `mask` covers.

    The mask lists the lengths of its runs of intervals, kept and masked in turn. It is laid on by
    the number of the interval and not by time, so that a pattern such as bigeminy keeps its shape
    at another heart rate. It starts again if the recording has more intervals.
    """
    lengths = np.asarray(mask)
    if (
        lengths.ndim != 1
        or lengths.dtype.kind not in "iu"
        or lengths.min() < 0
        or not lengths.any()
    ):
        raise BayesHRVError(
            "The mask is not a list of run lengths. Give the `mask` of `sinus_indices`."
        )
    sinus = recording if recording.cleaned else recording.clean(rule="model")
    covered = np.resize(np.repeat(np.arange(lengths.size) % 2 == 1, lengths), sinus.n_intervals)
    excluded = np.where(covered & (sinus.excluded == ""), "suspect", sinus.excluded)
    return replace(sinus, excluded=excluded)
