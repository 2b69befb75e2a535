"""The model of `groups`: a heteroscedastic linear mixed model with measurement error.

Record i, of subject s in group g, has the covariates x[i] and the true value

    eta[i] = centre[g] + x[i] . slope + load[g] u[s] + f[s] response_sd[g] v[s, g] + e[i]

The random intercept u and the subject-by-group interaction v are standard normal. All is on the
link scale (identity, log or logit), standardised by the mean and SD of all records' estimates.

Record i has the estimate y[i] and the standard error se[i], whose median in a group is se[g]. Its
likelihood is N(y[i]; eta[i], se[i]^2), or with --joint a Gaussian mixture that is fitted to the
likelihood of its counts. A bounded parameter is censored, as in a Tobit model: beyond the bound,
the likelihood keeps its value there. The data set is called Gaussian if it has neither feature.

If no subject is in two groups, f = 1, e = 0, v is new for each record, and

    load = spread sqrt(share),  response_sd = spread sqrt(1 - share)
    spread[g] ~ half Student-t(4, 1),  share ~ Uniform(0, 1), the intraclass correlation

Otherwise the study is paired, and v is a contaminated normal: for a subject in several groups,
f = 6 with the probability 0.02, and else 1. A visit is one subject in one group. A record has
e ~ N(0, repeat_variance[g]) if its visit has replicates, or if the median visit has; else e = 0.
If the data set is Gaussian, the variance se[i]^2 of each record's likelihood is replaced by

    error_variance[g] (1 - error_weight + error_weight se[i]^2 / se[g]^2).

spread^2 = load^2 + response_sd^2, plus repeat_variance if the median visit has replicates. The
prior of these variance components is a method of its own, which `paired` states.

In both designs, slope ~ N(0, 2.5^2) and centre[g] ~ N(0, 5^2). For a centre at the distance b
beyond a bound, that prior is multiplied by exp(-b^2 / (8 (spread[g]^2 + se[g]^2))).

A Kalman filter integrates out u, v and e, once for each value of f, and the two likelihoods are
mixed. That is exact for Gaussian data, and otherwise uses assumed-density filtering or quadrature.
NUTS samples the rest in the non-centred `deviation`, with the Jacobian of

    centre[g] = mean(y[g]) - mean(x[g]) . slope + offset[g].

There y is clipped to its bounds. For n[g] unpaired subjects, the offset is
deviation[g] sqrt((spread^2 + se[g]^2) / n[g]). This changes the geometry, and not the posterior.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.hierarchy.design import GroupDesign
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.likelihood import Arrays, StateSpace, log_predictive, record_arrays
from bayeshrv.hierarchy.paired import add_paired_spreads, arm_arrays, paired_sizes
from bayeshrv.hierarchy.sampler import MixedModel

OUTLIER_PRIOR, OUTLIER_FACTOR = 0.02, 6.0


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


def _add_spreads(d: Arrays, sizes: Arrays, deviation: Any) -> tuple[dict[str, Any], Any, Any]:
    """The counterpart of `add_paired_spreads` for groups of different people."""
    spread = pm.HalfStudentT("spread", nu=4, sigma=1, shape=(sizes["spread"],))
    share = pm.Uniform("share", 0, 1, shape=(sizes["share"],))
    error = pt.sqrt((spread**2 + d["group_sd"] ** 2) / d["group_size"])
    return {"spread": spread, "share": share}, error * deviation, pt.log(error).sum()


def _define(d: Arrays, sizes: Arrays) -> dict[str, Any]:
    slope = pm.Normal("slope", 0, 2.5, shape=(sizes["slope"],))
    deviation = pm.Flat("deviation", shape=(sizes["deviation"],))
    add_spreads = add_paired_spreads if _is_paired(d) else _add_spreads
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
        data |= arm_arrays(cells, responds, design.visit, evidence.sd)
        if evidence.is_gaussian:
            data["kernels"][:, 1] = 0.0
        sizes |= paired_sizes(data)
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
