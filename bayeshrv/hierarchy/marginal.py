"""The likelihood of each subject in the hierarchical model, with its own values integrated out.

    eta_i = centre[g] + x_i slope + load[g] u_subject + tau[g] e_i

with standard normal u and e, and the parameter is eta clipped to its range. Given u, a record's
integral over e has a closed form: one part inside the range and one on the bound. u matters only
where a subject has several records, and is integrated by adaptive Gauss-Hermite quadrature, or in
closed form if there is no bound. An odd subject's e is `ODD_FACTOR` times as wide.

The formulas are written once, for PyTensor in the model and for NumPy afterwards.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, log_ndtr, ndtri_exp

from bayeshrv.distributions.shared import magnitude
from bayeshrv.families.bin_probability import log_normal_tail
from bayeshrv.hierarchy.arrays import ODD_PRIOR, Arrays, has_closed_form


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


def loadings(p: Arrays) -> tuple[Any, Any]:
    """Each group's `load` and `tau`."""
    if "load" in p:
        return p["load"], p["tau"]
    share = p["share"][..., 0, None]
    return p["spread"] * share**0.5, p["spread"] * (1 - share) ** 0.5


def predictors(p: Arrays, d: Arrays) -> tuple[Any, Any, Any]:
    """Each copy's expected eta, its loading on the subject's u, and its remaining SD."""
    group, repeated = d["copy_group"], d["copy_repeated"]
    load, tau = (values[group] for values in loadings(p))
    return (
        p["centre"][group] + (d["copy_x"] * p["slope"]).sum(axis=1),
        load * repeated,
        ((tau * d["copy_factor"]) ** 2 + load**2 * (1 - repeated)) ** 0.5,
    )


def pooled(y: Any, sd: Any, expected: Any, tau: Any) -> tuple[Any, Any]:
    """The mean and SD of eta given one record, as if there were no bound."""
    variance = tau**2 + sd**2
    return (y * tau**2 + expected * sd**2) / variance, tau * sd / variance**0.5


def _case_effects(xp: Any, d: Arrays, expected: Any, load: Any, variance: Any) -> tuple[Any, Any]:
    """The mean and SD of each case's u, as if there were no bound."""
    pull, n = d["copy_weight"] * load / variance, d["case_subject"].shape[0]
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


def _cases_in_closed_form(xp: Any, p: Arrays, d: Arrays) -> Any:
    """A record's error lies between its own and its group's typical one; see `paired`."""
    expected, load, tau = predictors(p, d)
    typical = d["group_sd"][d["copy_group"]] ** 2
    own = 1 + p["trust"][0] * (d["copy_sd"] ** 2 / typical - 1)
    variance = tau**2 + p["noise"][d["copy_group"]] * own
    mean, width = _case_effects(xp, d, expected, load, variance)
    alone = d["copy_weight"] * ((d["copy_peak"] - expected) ** 2 / variance + xp.log(variance))
    together = (mean / width) ** 2 - xp.sum_by(d["copy_case"], alone, mean.shape[0])
    return together / 2 + xp.log(width)


def _cases_by_quadrature(xp: Any, p: Arrays, d: Arrays) -> Any:
    expected, load, tau = predictors(p, d)
    mean, width = _case_effects(xp, d, expected, load, tau**2 + d["copy_sd"] ** 2)
    owner, rows = d["term_case"], d["row_copy"]
    u = mean[owner] + width[owner] * d["node"]
    inside, on_bound = _parts(
        xp, d, d["copy_record"][rows], expected[rows] + load[rows] * u[d["row_term"]], tau[rows]
    )
    by_row = d["copy_weight"][rows] * xp.logaddexp(xp.log_sum(inside), on_bound)
    terms = xp.sum_by(d["row_term"], by_row, owner.shape[0]) + d["log_weight"] - u**2 / 2
    middle = terms[d["middle_term"]]
    return middle + xp.log(width * xp.sum_by(owner, xp.exp(terms - middle[owner]), mean.shape[0]))


def _ordinary_and_odd(xp: Any, p: Arrays, d: Arrays) -> tuple[Any, Any]:
    """Each subject's two parts of the likelihood. One who cannot be odd has the same case twice."""
    cases = (_cases_in_closed_form if has_closed_form(d) else _cases_by_quadrature)(xp, p, d)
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
    expected, load, tau = predictors(p, d)
    u = rng.normal(*_case_effects(NUMERIC, d, expected, load, tau**2 + d["copy_sd"] ** 2))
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
