"""The model of `groups`: a heteroscedastic linear mixed model with measurement error.

Record i, of subject s in group g, has the covariates x[i] and the true value

    eta[i] = centre[g] + x[i] . slope + load[g] u[s] + f[s] response_sd[g] v[s, g] + e[i]

The random intercept u and the subject-by-group interaction v are standard normal. All is on the
link scale (identity, log or logit), standardised by the mean and SD of all records' estimates.

Record i has the estimate y[i] and the standard error se[i], whose median in a group is se[g]. Its
likelihood is N(y[i]; eta[i], se[i]^2), or with --joint a Gaussian mixture that is fitted to the
likelihood of its counts. A bounded eta is censored at the bound before it is measured, so
the likelihood is constant beyond it. The data set is called Gaussian if it has neither feature.

If no subject is in two groups, f = 1, e = 0, v is new for each record, and

    load = spread sqrt(share),  response_sd = spread sqrt(1 - share)
    spread[g] ~ half Student-t(4, 1),  share ~ Uniform(0, 1), the intraclass correlation

Otherwise the study is paired, and v is a contaminated normal: for a subject in several groups,
f = 6 with the probability 0.02, and else 1. A visit is one subject in one group, and R is 1 if the
median number of records in a visit is over 1, and else 0. A record has e ~ N(0, repeat_variance[g])
if R = 1 or its visit has replicates, and else e = 0. spread^2 = load^2 + response_sd^2 +
R repeat_variance. If the data set is Gaussian, each record's variance se[i]^2 is replaced by

    error_variance[g] (1 - error_weight + error_weight se[i]^2 / se[g]^2).

In both designs, slope ~ N(0, 2.5^2) and centre[g] ~ N(0, 5^2). For a centre at the distance b
beyond a bound, the joint prior is multiplied by exp(-b^2 / (8 (spread[g]^2 + se[g]^2))).

The variance components of a paired study
-----------------------------------------
They are parametrised by the variance V of a within-subject difference, since Jeffreys' prior for
its SD gives the interval of the paired t test. The other variables only divide V, so they cost no
precision. An arm is a connected set of groups that share subjects. Group g is one of the K
conditions of arm a, and <.> is the mean over those. se is the median standard error of all records.

    W = se^2 / 4 + repeat_sd^2       the within-visit variance; 0 without replicates
    F = (1 - R) se^2 / 2             the floor that measurement error sets
    V[a] = F + (change_sd exp(arm_log_sd[a]))^2       without replicate noise
    U[a] = V[a] / (2 <loading_offset^2 K / (K - 1) + exp(2 condition_log_sd)>)
    load[g] = subject_sd[a] + loading_offset[g] sqrt(U[a])
    S[g] = U[a] exp(2 condition_log_sd[g])       or subject_sd[a]^2 + se[g]^2 / 4 in a lone group

A lone group shares no subject, so its loading_offset is 0. Its intercept and interaction are not
separately identifiable, so they get similar shares.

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

Computation
-----------
A Kalman filter integrates out u, v and e, once for each value of f, and the two likelihoods are
mixed. That is exact for Gaussian data, and otherwise uses assumed-density filtering or quadrature.
NUTS samples the rest. It is preconditioned by moving in z = `deviation`, with the Jacobian of

    centre[g] = mean(y[g]) - mean(x[g]) . slope + offset[g],

where y is clipped to its bounds. With n[g] subjects in a group, the offset is

    unpaired    z[g] sqrt((spread^2 + se[g]^2) / n[g])
    paired      z[g] sqrt((S + R W / m[g] + U loading_offset^2) / n[g])
                + <z> subject_sd sqrt(K / <n>)
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from bayeshrv.hierarchy.design import GroupDesign
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.likelihood import Arrays, StateSpace, log_predictive, record_arrays
from bayeshrv.hierarchy.sampler import MixedModel

OUTLIER_PRIOR, OUTLIER_FACTOR = 0.02, 6.0
_SCALES = {"arm_log_sd": 0.2, "loading_offset": 0.3, "condition_log_sd": 0.5}


def _is_paired(d: Arrays) -> bool:
    return "arm_of" in d


def _rows(evidence: Evidence, design: GroupDesign) -> dict[str, np.ndarray]:
    """The filter's rows: a case for each subject, and a second for each possible outlier.

    Within a case, the records nearest to a bound come last, since only those after a censored
    record are filtered approximately.
    """
    responds, visit, to_bound = design.responds, design.visit, abs(evidence.bound - evidence.peak)
    record = np.lexsort((-to_bound, visit, -np.bincount(visit, to_bound)[visit], design.subject))
    subjects = np.arange(responds.size)
    outlier_case = np.where(responds, subjects.size + np.cumsum(responds) - 1, subjects)
    twice = record[responds[design.subject[record]]]
    case = np.r_[design.subject[record], outlier_case[design.subject[twice]]]
    record = np.r_[record, twice]
    continues = np.diff([case, visit[record]], prepend=-1) == 0
    transition = np.cumprod(continues, axis=0, dtype=float)[: 1 + design.shares_visit.any()].T
    return record_arrays(evidence, record, transition) | {
        "outlier_case": outlier_case,
        "case_subject": np.r_[subjects, subjects[responds]],
        "row_record": record,
        "row_case": case,
        "row_factor": np.where(case < responds.size, 1.0, OUTLIER_FACTOR),
        "row_sd": evidence.sd[record],
        "row_x": design.x[record],
        # An effect that only one record has needs no entry of the state.
        "row_repeated": design.repeated[record].astype(float),
        "row_shares_visit": design.shares_visit[record].astype(float),
        "row_transition": transition,
        "is_visit_entry": np.arange(transition.shape[1], dtype=float),
    }


def loadings(p: Arrays) -> tuple[Any, Any]:
    """Each group's `load` and `response_sd`."""
    if "load" in p:
        return p["load"], p["response_sd"]
    share = p["share"][..., 0, None]
    return p["spread"] * share**0.5, p["spread"] * (1 - share) ** 0.5


def state_space(p: Arrays, d: Arrays) -> StateSpace:
    group, entry = d["row_group"], d["is_visit_entry"]
    load, response_sd = (values[group] for values in loadings(p))
    response_sd = response_sd * d["row_factor"]
    in_state = load * d["row_repeated"], response_sd * d["row_shares_visit"]
    variance = load**2 * (1 - d["row_repeated"]) + response_sd**2 * (1 - d["row_shares_visit"])
    if _is_paired(d):
        has_residual = 1 - (1 - d["has_repeats"][0]) * (1 - d["row_shares_visit"])
        variance = variance + p["repeat_variance"][group] * has_residual
    return StateSpace(
        p["centre"][group] + (d["row_x"] * p["slope"]).sum(axis=1),
        variance,
        in_state[0][:, None] * (1 - entry) + in_state[1][:, None] * entry,
        d["row_transition"],
    )


def mixture_terms(p: Arrays, d: Arrays) -> tuple[Any, Any]:
    """Each subject's log prior probability plus log likelihood, as ordinary and as an outlier.

    A subject who cannot be an outlier has the same likelihood in both.
    """
    space, group = state_space(p, d), d["row_group"]
    if _is_paired(d):  # Gaussian records' errors are modelled, and so their kernels have no SD
        errors, weight = p["error_variance"][group] * d["is_gaussian"][0], p["error_weight"][0]
        own = errors * weight * (d["row_sd"] / d["group_sd"][group]) ** 2
        space = space._replace(variance=space.variance + errors * (1 - weight) + own)
    rows = log_predictive(space, d)
    if isinstance(rows, np.ndarray):
        cases = np.bincount(d["row_case"], rows)
    else:
        cases = pt.zeros(d["case_subject"].shape)[d["row_case"]].inc(rows)
    ordinary, outlier = cases[: d["outlier_case"].shape[0]], cases[d["outlier_case"]]
    return ordinary + math.log1p(-OUTLIER_PRIOR), outlier + math.log(OUTLIER_PRIOR)


def draw_cases(d: Arrays, p_odd: Any, rng: np.random.Generator) -> np.ndarray:
    """The rows of one case of each subject, who is an outlier with the given probability."""
    subjects = np.arange(d["outlier_case"].size)
    chosen = np.where(rng.random(subjects.size) < p_odd, d["outlier_case"], subjects)
    return np.flatnonzero(chosen[d["case_subject"]][d["row_case"]] == d["row_case"])


def _zero_sum_basis(sets: list[np.ndarray], size: int) -> np.ndarray:
    """Orthonormal columns that span the differences within each set of entries."""
    return np.hstack([np.zeros((size, 0)), *(np.eye(size)[:, s] @ helmert(s.size).T for s in sets)])


def _arm_arrays(
    design: GroupDesign, responds: np.ndarray, visit: np.ndarray, sd: np.ndarray
) -> dict[str, np.ndarray]:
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


def _paired_sizes(data: Arrays) -> dict[str, int]:
    sizes = {name: data[f"{name}_basis"].shape[1] for name in _SCALES}
    sizes |= {"subject_sd": int(data["arm_of"].max()) + 1, "change_sd": 1, "error_weight": 1}
    return sizes | {"repeat_sd": int(data["row_shares_visit"].any())}


def _times(matrix: Any, vector: Any) -> Any:
    return (matrix * vector).sum(axis=1)


def _add_sum_to_zero(name: str, d: Arrays, sizes: Arrays) -> Any:
    free = pm.StudentT(name, nu=4, sigma=_SCALES[name], shape=(sizes[name],))
    return _times(d[f"{name}_basis"], free)


def _add_paired_spreads(
    d: Arrays, sizes: Arrays, deviation: Any
) -> tuple[dict[str, Any], Any, Any]:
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
    within = (se2 / 4 + repeat_sd**2).sum()  # W, or 0 if repeat_sd is empty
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


def _add_spreads(d: Arrays, sizes: Arrays, deviation: Any) -> tuple[dict[str, Any], Any, Any]:
    """The counterpart of `_add_paired_spreads` for groups of different people."""
    spread = pm.HalfStudentT("spread", nu=4, sigma=1, shape=(sizes["spread"],))
    share = pm.Uniform("share", 0, 1, shape=(sizes["share"],))
    error = pt.sqrt((spread**2 + d["group_sd"] ** 2) / d["group_size"])
    return {"spread": spread, "share": share}, error * deviation, pt.log(error).sum()


def _define(d: Arrays, sizes: Arrays) -> dict[str, Any]:
    slope = pm.Normal("slope", 0, 2.5, shape=(sizes["slope"],))
    deviation = pm.Flat("deviation", shape=(sizes["deviation"],))
    add_spreads = _add_paired_spreads if _is_paired(d) else _add_spreads
    spreads, offset, log_jacobian = add_spreads(d, sizes, deviation)
    centre = d["group_peak"] - (d["group_x"] * slope).sum(axis=1) + offset
    # Data cannot tell how far beyond a bound a centre lies, so its prior fades within a few SDs.
    beyond = pt.maximum(pt.maximum(centre - d["range"][1], d["range"][0] - centre), 0)
    penalty = beyond**2 / (8 * (spreads["spread"] ** 2 + d["group_sd"] ** 2))
    prior = pm.logp(pm.Normal.dist(0, 5), centre) - penalty
    pm.Potential("centre_prior", prior.sum() + log_jacobian)
    p = {"centre": centre, "slope": slope} | spreads
    ordinary, outlier = mixture_terms(p, d)
    log_likelihood = ordinary + pt.softplus(outlier - ordinary)
    pm.Potential("likelihood", log_likelihood.sum())
    return p | {"log_likelihood": log_likelihood, "p_odd": pt.exp(outlier - log_likelihood)}


def group_model(evidence: Evidence, design: GroupDesign, merge_groups: bool = False) -> MixedModel:
    """With `merge_groups`, the same model has one mean and one variance."""
    data, responds = _rows(evidence, design), design.responds
    cells = replace(design, groups=["all"], group=0 * design.group) if merge_groups else design
    members = [cells.group == g for g in range(len(cells.groups))]
    data |= {
        "row_group": cells.group[data["row_record"]],
        "group_peak": np.array([evidence.peak[rows].mean() for rows in members]),
        "group_sd": np.array([np.median(evidence.sd[rows]) for rows in members]),
        "group_size": np.array([np.unique(design.subject[rows]).size for rows in members], float),
        "group_x": np.array([design.x[rows].mean(axis=0) for rows in members]),
        "range": evidence.clip(np.array([-1e6, 1e6])),
    }
    groups, terms = data["group_x"].shape
    sizes = {"deviation": groups, "slope": terms}
    kept = {"centre": groups, "spread": groups, "slope": terms}
    kept |= dict.fromkeys(("log_likelihood", "p_odd"), responds.size)
    if responds.any():
        data |= _arm_arrays(cells, responds, design.visit, evidence.sd)
        if evidence.is_gaussian:
            data["kernels"][:, 1] = 0.0
        sizes |= _paired_sizes(data)
        kept |= dict.fromkeys(("load", "response_sd", "error_variance", "repeat_variance"), groups)
        kept["error_weight"] = 1
        name, checked = "The model of paired records", "response_sd"
    else:
        sizes, kept = sizes | {"spread": groups, "share": 1}, kept | {"share": 1}
        name, checked = "The model of groups", "share"
    checks, remedy = ("centre", "spread", "slope", checked), "Add records to small groups."
    return MixedModel(name, _define, data, sizes, kept, checks, design.group.size, remedy)


def open_model(evidence: Evidence, design: GroupDesign) -> pm.Model:
    """The same model with its data in place, as PyMC's own functions expect it."""
    mixed = group_model(evidence, design)
    with pm.Model(coords={"group": design.groups}, model=None) as model:
        p = _define({name: pt.as_tensor(one) for name, one in mixed.data.items()}, mixed.sizes)
        pm.Deterministic("link_centre", evidence.origin + evidence.unit * p["centre"], dims="group")
        pm.Deterministic("link_spread", evidence.unit * p["spread"], dims="group")
    return model
