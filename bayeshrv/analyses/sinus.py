"""The band indices on sinus beats alone, and a control for what masking itself does to them."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeshrv.analyses.bands import band_indices
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording

LEAST_SINUS_SHARE = 0.5
IN_AF, TOO_LITTLE = "atrial fibrillation", "too little left"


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
