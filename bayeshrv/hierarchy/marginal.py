"""The likelihood of each subject in the hierarchical model, with its own values integrated out.

    eta_i = centre[g] + x_i slope + spread[g] (sqrt(share) u_subject + sqrt(1 - share) e_i)

with standard normal u and e, and the parameter is eta clipped to its range. Given u, a record's
integral over e has a closed form: one part inside the range and one on the bound. u matters only
where a subject has several records, and is integrated by adaptive Gauss-Hermite quadrature, for
which one node is exact if there is no bound.

A subject who is seen in several groups may be odd, and then e is `ODD_FACTOR` times as wide. Such a
subject has two cases, an ordinary and an odd one, each with a copy of each of its records.

The formulas are written once, for PyTensor in the model and for NumPy afterwards.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, log_ndtr, ndtri_exp

from bayeshrv.distributions.shared import magnitude
from bayeshrv.families.bin_probability import log_normal_tail
from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.evidence import Evidence

type Arrays = Mapping[str, Any]

NODES = 15
ODD_PRIOR, ODD_FACTOR = 0.02, 6.0


def _log_ndtr(z: Any) -> Any:
    tail = log_normal_tail(pt.minimum(magnitude(z), 1e4))
    return pt.switch(z < 0, tail, pt.log1p(-pt.exp(tail)))


SYMBOLIC = SimpleNamespace(
    log=pt.log,
    exp=pt.exp,
    logaddexp=pt.logaddexp,
    log_ndtr=_log_ndtr,
    log_sum=lambda values: pt.logsumexp(values, axis=1),
    sum_by=lambda index, values, size: pt.zeros((size,))[index].inc(values),
)
NUMERIC = SimpleNamespace(
    log=np.log,
    exp=np.exp,
    logaddexp=np.logaddexp,
    log_ndtr=log_ndtr,
    log_sum=lambda values: np.logaddexp.reduce(values, axis=1),
    sum_by=np.bincount,
)


def model_data(
    evidence: Evidence, design: Design, merge_groups: bool = False
) -> dict[str, np.ndarray]:
    """A term is one node of one case, and a row is one copy in one term."""
    responds, link = design.responds, evidence.link
    if merge_groups:
        design = replace(design, groups=["all"], group=np.zeros_like(design.group))
    odd_case = np.where(responds, responds.size + np.cumsum(responds) - 1, np.arange(responds.size))
    twice = np.flatnonzero(responds[design.subject])
    record = np.r_[np.arange(design.subject.size), twice]
    case = np.r_[design.subject, odd_case[design.subject[twice]]]
    is_gaussian = evidence.exact is None and np.isinf([link.low, link.high]).all()
    sizes = np.where(np.bincount(case) > 1, 1 if is_gaussian else NODES, 1)
    first = np.cumsum(sizes) - sizes
    rules = {n: np.polynomial.hermite_e.hermegauss(n) for n in (1, NODES)}
    nodes, weights = (np.concatenate([rules[n][k] for n in sizes]) for k in (0, 1))
    members = [design.group == g for g in range(design.group.max() + 1)]
    return {
        "group_peak": np.array([evidence.peak[rows].mean() for rows in members]),
        "group_sd": np.array([np.median(evidence.sd[rows]) for rows in members]),
        "group_size": np.array([np.unique(design.subject[rows]).size for rows in members], float),
        "group_x": np.array([design.x[rows].mean(axis=0) for rows in members]),
        "range": evidence.clip(np.array([-1e6, 1e6])),
        **{f"kernel_{name}": values for name, values in vars(evidence.kernels).items()},
        "bound": evidence.bound,
        "side": evidence.side,
        "group_of": design.group,
        "repeated": design.repeated.astype(float),
        "x": design.x,
        "share_of": design.share_of,
        # 1 is uniform. Less is nearer to the paired t test, but at 0.25 the sampler diverges.
        "share_beta": np.array([0.5 if responds.any() else 1.0]),
        "odd_case": odd_case,
        "copy_record": record,
        "copy_case": case,
        "copy_factor": np.where(case < responds.size, 1.0, ODD_FACTOR),
        "copy_peak": evidence.peak[record],
        "copy_sd": evidence.sd[record],
        "middle_term": first + sizes // 2,
        "term_case": np.repeat(np.arange(sizes.size), sizes),
        "node": nodes,
        "log_weight": np.log(weights / math.sqrt(2 * math.pi)) + nodes**2 / 2,
        "row_copy": np.repeat(np.arange(case.size), sizes[case]),
        "row_term": np.concatenate([first[s] + np.arange(sizes[s]) for s in case]),
    }


def predictors(p: Arrays, d: Arrays) -> tuple[Any, Any, Any]:
    """Each record's expected eta, its loading on the subject's u, and its remaining SD."""
    spread, share = p["spread"][d["group_of"]], p["share"][d["share_of"]][d["group_of"]]
    return (
        p["centre"][d["group_of"]] + (d["x"] * p["slope"]).sum(axis=1),
        spread * share**0.5 * d["repeated"],
        spread * (1 - share * d["repeated"]) ** 0.5,
    )


def pooled(y: Any, sd: Any, expected: Any, tau: Any) -> tuple[Any, Any]:
    """The mean and SD of eta given one record, as if there were no bound."""
    variance = tau**2 + sd**2
    return (y * tau**2 + expected * sd**2) / variance, tau * sd / variance**0.5


def _copies(p: Arrays, d: Arrays) -> tuple[Any, Any, Any]:
    expected, load, tau = (values[d["copy_record"]] for values in predictors(p, d))
    return expected, load, tau * d["copy_factor"]


def _case_effects(xp: Any, d: Arrays, expected: Any, load: Any, tau: Any) -> tuple[Any, Any]:
    """The mean and SD of each case's u, as if there were no bound."""
    pull, n = load / (tau**2 + d["copy_sd"] ** 2), d["middle_term"].shape[0]
    precision = 1 + xp.sum_by(d["copy_case"], pull * load, n)
    mean = xp.sum_by(d["copy_case"], pull * (d["copy_peak"] - expected), n) / precision
    return mean, precision**-0.5


def _parts(xp: Any, d: Arrays, rows: Any, expected: Any, tau: Any) -> tuple[Any, Any]:
    """The log likelihood that comes from inside the range, by kernel, and from its bound."""
    y, sd, log_weight = (d[f"kernel_{name}"][rows] for name in ("centre", "sd", "log_weight"))
    bound, side = d["bound"][rows], d["side"][rows]
    on_bound = d["kernel_on_bound"][rows] + xp.log_ndtr(side * (expected - bound) / tau)
    expected, tau, bound, side = (column[:, None] for column in (expected, tau, bound, side))
    variance, (mean, width) = tau**2 + sd**2, pooled(y, sd, expected, tau)
    unbounded = log_weight - 0.5 * ((y - expected) ** 2 / variance + xp.log(variance))
    return unbounded + xp.log_ndtr(side * (bound - mean) / width), on_bound


def _ordinary_and_odd(xp: Any, p: Arrays, d: Arrays) -> tuple[Any, Any]:
    """Each subject's two parts of the likelihood. One who cannot be odd has the same case twice."""
    expected, load, tau = _copies(p, d)
    mean, width = _case_effects(xp, d, expected, load, tau)
    owner, rows = d["term_case"], d["row_copy"]
    u = mean[owner] + width[owner] * d["node"]
    inside, on_bound = _parts(
        xp, d, d["copy_record"][rows], expected[rows] + load[rows] * u[d["row_term"]], tau[rows]
    )
    terms = xp.sum_by(d["row_term"], xp.logaddexp(xp.log_sum(inside), on_bound), owner.shape[0])
    terms = terms + d["log_weight"] - u**2 / 2
    middle = terms[d["middle_term"]]
    cases = middle + xp.log(width * xp.sum_by(owner, xp.exp(terms - middle[owner]), mean.shape[0]))
    ordinary, odd = cases[: d["odd_case"].shape[0]], cases[d["odd_case"]]
    return ordinary + math.log1p(-ODD_PRIOR), odd + math.log(ODD_PRIOR)


def subject_log_likelihood(xp: Any, p: Arrays, d: Arrays) -> Any:
    """Up to a constant that is the same in every model of these records."""
    return xp.logaddexp(*_ordinary_and_odd(xp, p, d))


def chance_of_odd(p: Arrays, d: Arrays) -> np.ndarray:
    ordinary, odd = _ordinary_and_odd(NUMERIC, p, d)
    return expit(odd - ordinary)


def draw_records(p: Arrays, d: Arrays, odd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One posterior draw of each record's eta, given the population and each subject's chance."""
    expected, load, tau = _copies(p, d)
    u = rng.normal(*_case_effects(NUMERIC, d, expected, load, tau))
    cases = np.where(rng.random(odd.size) < odd, d["odd_case"], np.arange(odd.size))
    chosen = np.flatnonzero(np.isin(d["copy_case"], cases))
    chosen = chosen[np.argsort(d["copy_record"][chosen])]
    expected, tau = (expected + load * u[d["copy_case"]])[chosen], tau[chosen]
    inside, on_bound = _parts(NUMERIC, d, slice(None), expected, tau)
    kernel = np.arange(len(inside)), (inside + rng.gumbel(size=inside.shape)).argmax(axis=1)
    mean, width = pooled(d["kernel_centre"][kernel], d["kernel_sd"][kernel], expected, tau)
    log_room = log_ndtr(d["side"] * (d["bound"] - mean) / width)
    free = mean + d["side"] * width * ndtri_exp(log_room - rng.exponential(size=mean.size))
    return np.where(
        rng.logistic(size=mean.size) < on_bound - NUMERIC.log_sum(inside), d["bound"], free
    )
