"""The priors of a study in which people are seen in several conditions.

They are stated on `change_sd`, the SD of the observed difference between two records of one person.
A prior that is flat in its logarithm gives the interval of the paired t test. The other variables
only divide that SD among the conditions and between response and error, so they cost no precision:

- `tilt`: people who lie high may change more or less than others, so conditions differ in spread.
- `width`: some of three or more conditions keep people's order better than others.
- `arm`: one arm may respond more variously than another.
- `trust`: a short record's own error is a rough estimate, and weighting by it can lose more than it
  gains. At 1 it is taken as it stands, and at 0 the typical one of its group takes its place.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayeshrv.hierarchy.arrays import Arrays

_SCALES = {"arm": 0.2, "tilt": 0.3, "width": 0.5}


def paired_sizes(data: Arrays) -> dict[str, int]:
    sizes = {name: data[f"{name}_basis"].shape[1] for name in _SCALES}
    return sizes | {"level": int(data["arm_of"].max()) + 1, "response": 1, "trust": 1}


def _times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector).sum(axis=1)


def _add_differences(name: str, d: Arrays, sizes: Arrays) -> Any:
    free = pm.StudentT(name, nu=4, sigma=_SCALES[name], shape=(sizes[name],))
    return _times(d[f"{name}_basis"], free)


def add_paired_spreads(d: Arrays, sizes: Arrays, deviation: Any) -> tuple[dict[str, Any], Any, Any]:
    """Each group's spreads, its centre's offset from its average, and the log Jacobian."""
    level = pm.HalfStudentT("level", nu=4, sigma=1, shape=(sizes["level"],))[d["arm_of"]]
    response = pm.HalfNormal("response", 5, shape=(sizes["response"],))[0]
    trust = pm.Uniform("trust", 0, 1, shape=(sizes["trust"],))
    arm, tilt, width = (_add_differences(name, d, sizes) for name in _SCALES)

    floor, typical, size = d["least_change_sd"][0] ** 2, d["group_sd"] ** 2, d["arm_size"]
    pm.Potential("change_prior", -pt.log(floor + response**2) / 2)
    change_variance = floor + (response * pt.exp(arm)) ** 2
    parts = tilt**2 * size / pt.maximum(size - 1, 1) + pt.exp(2 * width)
    unit = change_variance / (2 * _times(d["arm_mean"], parts))
    load = level + tilt * pt.sqrt(unit)
    # Nothing tells level from response in a lone group, so its spread is divided evenly.
    scatter = pt.switch(d["is_lone"] > 0, level**2 + typical / 4, unit * pt.exp(2 * width))
    # The records' errors take their part of the scatter, or nearly all if they claim more.
    error_share = pt.tanh(typical / scatter)
    tau = pt.sqrt(scatter * (1 - 0.999 * error_share))

    # The centres of an arm err together by the people's levels, and apart by their changes.
    apart = pt.sqrt((scatter + unit * tilt**2) / d["group_size"])
    together = level * pt.sqrt(size / _times(d["arm_mean"], d["group_size"]))
    offset = apart * deviation + together * _times(d["arm_mean"], deviation)
    log_jacobian = pt.log(apart) + pt.log1p(_times(d["arm_mean"], together / apart)) / size
    spreads = {"spread": pt.sqrt(load**2 + tau**2), "load": load, "tau": tau}
    return spreads | {"noise": scatter - tau**2, "trust": trust}, offset, log_jacobian.sum()
