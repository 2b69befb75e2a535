"""The priors of a study in which people are seen in several conditions.

They are stated on the SD of the observed difference between a person's means in two conditions.
A prior that is flat in its logarithm gives the interval of the paired t test. The other variables
only divide that SD among the conditions and between response and error, so they cost no precision:

- `loading_offset`: the conditions load unequally on the random intercept, so their SDs differ.
- `condition_log_sd`: three or more conditions differ in the SD of people's responses.
- `arm_log_sd`: so do the arms.
- `error_weight`: a short record's standard error is itself noisy, so it is shrunk towards its
  group's median. At 1 it is taken as it stands.

Where people have several records in a condition, `repeat_sd` sets the observed SD between those.
The records' errors are then part of it, and `change_sd` holds the responses alone. If most visits
have one record, the few repeats say little about those, so `repeat_sd` applies to them alone.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.likelihood import Arrays

_SCALES = {"arm_log_sd": 0.2, "loading_offset": 0.3, "condition_log_sd": 0.5}


def _zero_sum_basis(sets: list[np.ndarray], size: int) -> np.ndarray:
    """Orthonormal columns that span the differences within each set of entries."""
    return np.hstack([np.zeros((size, 0)), *(np.eye(size)[:, s] @ helmert(s.size).T for s in sets)])


def arm_arrays(
    design: Design, responds: np.ndarray, visit: np.ndarray, sd: np.ndarray
) -> dict[str, np.ndarray]:
    """A group is lone if none of its people is seen in another."""
    arm_of, share = design.arm_of, 1 / np.bincount(visit)[visit]
    arms = [np.flatnonzero(arm_of == arm) for arm in range(arm_of.max() + 1)]
    is_lone = np.bincount(design.group, responds[design.subject]) == 0
    sizes = np.bincount(arm_of)[arm_of]
    # The harmonic mean of the number of a person's records in each group.
    repeats = np.bincount(design.group, share) / np.bincount(design.group, share**2)
    # Two conditions have one difference, which cannot tell whose response is the wider.
    large = [arm for arm in arms if arm.size > 2]
    return {
        "arm_of": arm_of,
        "arm_mean": (arm_of[:, None] == arm_of) / sizes,
        "arm_size": sizes.astype(float),
        "is_lone": is_lone.astype(float),
        "repeats": repeats,
        "has_repeats": np.array([float(np.median(np.bincount(visit)) > 1)]),
        "arm_log_sd_basis": _zero_sum_basis([np.unique(arm_of[~is_lone])], len(arms))[arm_of],
        "loading_offset_basis": _zero_sum_basis(arms, arm_of.size),
        "condition_log_sd_basis": _zero_sum_basis(large, arm_of.size),
        "least_change_sd": np.array([np.median(sd) * math.sqrt(2) / 2]),
    }


def paired_sizes(data: Arrays) -> dict[str, int]:
    sizes = {name: data[f"{name}_basis"].shape[1] for name in _SCALES}
    sizes |= {"subject_sd": int(data["arm_of"].max()) + 1, "change_sd": 1, "error_weight": 1}
    return sizes | {"repeat_sd": int(data["row_shares_visit"].any())}


def _times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector).sum(axis=1)


def _add_differences(name: str, d: Arrays, sizes: Arrays) -> Any:
    free = pm.StudentT(name, nu=4, sigma=_SCALES[name], shape=(sizes[name],))
    return _times(d[f"{name}_basis"], free)


def add_paired_spreads(d: Arrays, sizes: Arrays, deviation: Any) -> tuple[dict[str, Any], Any, Any]:
    """Each group's spreads, its centre's offset from its average, and the log Jacobian."""
    level = pm.HalfStudentT("subject_sd", nu=4, sigma=1, shape=(sizes["subject_sd"],))[d["arm_of"]]
    change_sd = pm.HalfNormal("change_sd", 5, shape=(sizes["change_sd"],))[0]
    error_weight = pm.Uniform("error_weight", 0, 1, shape=(sizes["error_weight"],))
    repeat_sd = pm.HalfStudentT("repeat_sd", nu=4, sigma=1, shape=(sizes["repeat_sd"],))
    arm, offset, condition = (_add_differences(name, d, sizes) for name in _SCALES)

    errors, size, has_repeats = d["group_sd"] ** 2, d["arm_size"], d["has_repeats"][0]
    # The innermost variance, of repeats or else of responses, has half the errors' SD as its floor.
    least = d["least_change_sd"][0] ** 2
    within, floor = (least / 2 + repeat_sd**2).sum(), (1 - has_repeats) * least
    repeats = has_repeats * within / d["repeats"]
    pm.Potential("change_prior", -pt.log(floor + 2 * repeats.mean() + change_sd**2) / 2)
    change_variance = floor + (change_sd * pt.exp(arm)) ** 2
    parts = offset**2 * size / pt.maximum(size - 1, 1) + pt.exp(2 * condition)
    unit = change_variance / (2 * _times(d["arm_mean"], parts))
    load = level + offset * pt.sqrt(unit)
    # Nothing tells level from response in a lone group, so its spread is divided evenly.
    scatter = pt.switch(d["is_lone"] > 0, level**2 + errors / 4, unit * pt.exp(2 * condition))
    # The records' errors take their part of that variance, or nearly all if they claim more.
    innermost = has_repeats * within + (1 - has_repeats) * scatter
    error_variance = 0.999 * innermost * pt.tanh(errors / innermost)
    response_sd = pt.sqrt(scatter - (1 - has_repeats) * error_variance)
    repeat_variance = within - has_repeats * error_variance

    # An arm's means share the error of the random intercepts, and differ by that of the responses.
    apart = pt.sqrt((scatter + repeats + unit * offset**2) / d["group_size"])
    together = level * pt.sqrt(size / _times(d["arm_mean"], d["group_size"]))
    shift = apart * deviation + together * _times(d["arm_mean"], deviation)
    log_jacobian = pt.log(apart) + pt.log1p(_times(d["arm_mean"], together / apart)) / size
    spreads = {
        "spread": pt.sqrt(load**2 + response_sd**2 + has_repeats * repeat_variance),
        "load": load,
        "response_sd": response_sd,
        "error_variance": error_variance,
        "error_weight": error_weight,
        "repeat_variance": repeat_variance,
    }
    return spreads, shift, log_jacobian.sum()
