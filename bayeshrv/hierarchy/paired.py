"""The prior of the variance components of a paired study, and the offsets of its group means.

`population` has the likelihood, the other priors and the sampler. A record's true value is

    eta = centre[g] + load[g] u[subject] + response_sd[g] v[subject, g] + e,

where u is a random intercept with condition-specific loadings, and v the subject-by-condition
interaction. Both are standard normal, and e ~ N(0, repeat_variance[g]). Record j measures its eta
with the error variance error_variance[g] (1 - error_weight + error_weight se[j]^2 / se[g]^2).

The components are parametrised by change_sd, the SD of a within-subject difference in excess of
measurement and replicate noise. Jeffreys' prior for the SD of the observed difference gives the
interval of the paired t test. The other variables only divide that SD, so they cost no precision.

An arm is a connected set of groups that share subjects. Group g is one of the K conditions of arm
a, and <.> is the mean over those. se[g] is the median standard error in the group, and se that of
all records. R is 1 if the median visit (a subject in a group) has several records, and else 0.

    W = se^2 / 4 + repeat_sd^2       the within-visit variance; 0 without replicates
    F = (1 - R) se^2 / 2             the floor that measurement error sets
    V[a] = F + (change_sd exp(arm_log_sd[a]))^2       the mean variance of a difference
    U[a] = V[a] / (2 <loading_offset^2 K / (K - 1) + exp(2 condition_log_sd)>)
    load[g] = subject_sd[a] + loading_offset[g] sqrt(U[a])
    S[g] = U[a] exp(2 condition_log_sd[g])       or subject_sd[a]^2 + se[g]^2 / 4 if K = 1

With K = 1, intercept and interaction are not separately identifiable, so they get similar shares.
Measurement error is part of the level-1 variance I, which is W if R = 1 and else S. Its share is a
smooth minimum of se[g]^2 and I:

    error_variance = 0.999 I tanh(se[g]^2 / I)
    response_sd^2 = S - (1 - R) error_variance
    repeat_variance = W - R error_variance       the variance of e

The priors, with m[g] the harmonic mean of the number of records in a visit, are

    subject_sd[a], repeat_sd ~ half Student-t(4, 1)
    p(change_sd) is proportional to
        HalfNormal(change_sd; 5) / sqrt(F + 2 mean(R W / m[g]) + change_sd^2)
    error_weight ~ Uniform(0, 1)

The second is flat in log change_sd, between the noise under its root and 5. `error_weight` shrinks
a record's squared standard error, which is itself noisy, linearly towards se[g]^2.
`arm_log_sd` sums to zero over the paired arms, and `loading_offset` and `condition_log_sd` within
an arm; the last is 0 unless K > 2. Their coordinates in an orthonormal (Helmert) basis are
Student-t with 4 degrees of freedom, and the scales 0.2, 0.3 and 0.5.

The sampler moves in z = `deviation`, with a flat prior, since the prior is on the centres. With
n[g] subjects in a group, its centre's offset from its covariate-adjusted sample mean is

    z[g] sqrt((S + R W / m[g] + U loading_offset^2) / n[g]) + <z> subject_sd sqrt(K / <n>).
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from bayeshrv.hierarchy.design import GroupDesign
from bayeshrv.hierarchy.likelihood import Arrays

_SCALES = {"arm_log_sd": 0.2, "loading_offset": 0.3, "condition_log_sd": 0.5}


def _zero_sum_basis(sets: list[np.ndarray], size: int) -> np.ndarray:
    """Orthonormal columns that span the differences within each set of entries."""
    return np.hstack([np.zeros((size, 0)), *(np.eye(size)[:, s] @ helmert(s.size).T for s in sets)])


def arm_arrays(
    design: GroupDesign, responds: np.ndarray, visit: np.ndarray, sd: np.ndarray
) -> dict[str, np.ndarray]:
    """A group is lone if none of its subjects is seen in another, so that K = 1."""
    arm_of, share = design.arm_of, 1 / np.bincount(visit)[visit]
    arms = [np.flatnonzero(arm_of == arm) for arm in range(arm_of.max() + 1)]
    is_lone = np.bincount(design.group, responds[design.subject]) == 0
    sizes = np.bincount(arm_of)[arm_of]
    # The harmonic mean of the number of a person's records in each group.
    repeats = np.bincount(design.group, share) / np.bincount(design.group, share**2)
    # Two conditions have one difference, which cannot tell in which the responses vary more.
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
        "median_se": np.array([np.median(sd)]),
    }


def paired_sizes(data: Arrays) -> dict[str, int]:
    sizes = {name: data[f"{name}_basis"].shape[1] for name in _SCALES}
    sizes |= {"subject_sd": int(data["arm_of"].max()) + 1, "change_sd": 1, "error_weight": 1}
    return sizes | {"repeat_sd": int(data["row_shares_visit"].any())}


def _times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector).sum(axis=1)


def _add_sum_to_zero(name: str, d: Arrays, sizes: Arrays) -> Any:
    free = pm.StudentT(name, nu=4, sigma=_SCALES[name], shape=(sizes[name],))
    return _times(d[f"{name}_basis"], free)


def add_paired_spreads(d: Arrays, sizes: Arrays, deviation: Any) -> tuple[dict[str, Any], Any, Any]:
    """Each group's SDs, its centre's offset, and the log Jacobian of that."""
    subject_sd = pm.HalfStudentT("subject_sd", nu=4, sigma=1, shape=(sizes["subject_sd"],))
    change_sd = pm.HalfNormal("change_sd", 5, shape=(sizes["change_sd"],))[0]
    error_weight = pm.Uniform("error_weight", 0, 1, shape=(sizes["error_weight"],))
    repeat_sd = pm.HalfStudentT("repeat_sd", nu=4, sigma=1, shape=(sizes["repeat_sd"],))
    arm_log_sd, offset, condition_log_sd = (_add_sum_to_zero(name, d, sizes) for name in _SCALES)

    def arm_mean(values: Any) -> Any:
        return _times(d["arm_mean"], values)

    subject_sd, group_se2, k = subject_sd[d["arm_of"]], d["group_sd"] ** 2, d["arm_size"]
    se2, has_repeats = d["median_se"][0] ** 2, d["has_repeats"][0]
    within = (se2 / 4 + repeat_sd**2).sum()  # W
    floor = (1 - has_repeats) * se2 / 2  # F
    visit_variance = has_repeats * within / d["repeats"]
    pm.Potential("change_prior", -pt.log(floor + 2 * visit_variance.mean() + change_sd**2) / 2)
    change_variance = floor + (change_sd * pt.exp(arm_log_sd)) ** 2  # V
    relative = pt.exp(2 * condition_log_sd)
    unit = change_variance / (2 * arm_mean(offset**2 * k / pt.maximum(k - 1, 1) + relative))  # U
    load = subject_sd + offset * pt.sqrt(unit)
    observed = pt.switch(d["is_lone"] > 0, subject_sd**2 + group_se2 / 4, unit * relative)  # S
    level_one = has_repeats * within + (1 - has_repeats) * observed  # I
    error_variance = 0.999 * level_one * pt.tanh(group_se2 / level_one)
    response_sd = pt.sqrt(observed - (1 - has_repeats) * error_variance)
    repeat_variance = within - has_repeats * error_variance

    # Within an arm, the condition means share the error of the subjects' random intercepts, and
    # differ by the error of their responses. `deviation` is in units of those standard errors.
    own_se = pt.sqrt((observed + visit_variance + unit * offset**2) / d["group_size"])
    shared_se = subject_sd * pt.sqrt(k / arm_mean(d["group_size"]))
    shift = own_se * deviation + shared_se * arm_mean(deviation)
    log_jacobian = pt.log(own_se) + pt.log1p(arm_mean(shared_se / own_se)) / k
    spreads = {
        "spread": pt.sqrt(load**2 + response_sd**2 + has_repeats * repeat_variance),
        "load": load,
        "response_sd": response_sd,
        "error_variance": error_variance,
        "error_weight": error_weight,
        "repeat_variance": repeat_variance,
    }
    return spreads, shift, log_jacobian.sum()
