"""The linear mixed model of a formula, with measurement error, and its marginal posterior.

Record i has the true value eta[i] and the estimate y[i], with the standard error se[i]:

    eta[i] = basis[i] . beta_qr + sum over the grouping factors of z[i] . b[level of i] + e[i]
    y[i] ~ N(eta[i], (error_scale se[i])^2)

All is on the link scale (identity, log or logit), standardised by the mean and SD of the records'
estimates. `basis` is Q in the QR decomposition of the fixed effects, with columns of unit RMS. z
holds indicators or has unit SD. Each b is N(0, D C D), with D = diag(random_sd) and a
block-diagonal correlation matrix C. Residuals e are independent with the SD residual_sd, or follow
a continuous-time AR(1) with a nugget. Within a subject, for i != j and the time t in units of the
median gap between successive records,

    Cov(e[i], e[j]) = residual_sd^2 (1 - nugget) autocorrelation^|t[i] - t[j]|

Short records' standard errors are often too large, and an error_scale below 1 makes the
inverse-variance weights more equal. It is fixed at 1 for the whole data set in two cases. The
first is --joint, where a record's likelihood is a Gaussian mixture fitted to that of its counts.
The second is a bounded parameter: eta is then censored at the bound before it is measured, so the
likelihood is constant beyond it. The priors are

    beta_qr ~ N(0, 5^2)
    log residual_sd, log random_sd ~ N(log 0.5, 1.5^2)
    log error_scale ~ N(0, 0.4^2)
    each block of C ~ LKJ(2)
    autocorrelation, nugget ~ Uniform(0, 1)

A Kalman filter integrates out b and e. Its state holds the whitened b of the current levels, and
the serial part of e. That is exact, except in the two cases above, which use assumed-density
filtering or quadrature. NUTS samples the remaining parameters, in the coordinates of `_coordinates`
and `_add_residual_and_errors`, and results are posterior medians with equal-tailed intervals.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import eigh

from bayeshrv.errors import BayesHRVError
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.likelihood import Arrays, StateSpace, log_predictive, record_arrays
from bayeshrv.hierarchy.sampler import MixedModel
from bayeshrv.regression.design import RegressionDesign, is_nested

# Jeffreys' prior for an SD gives the intervals of the t test. This log-normal one is nearly as
# flat, and yet keeps an SD from zero.
_SD_MEDIAN, _SD_LOG_SD = 0.5, 1.5
BETA_SD, LKJ_ETA, ERROR_SCALE_LOG_SD = 5.0, 2.0, 0.4
PRIORS = (
    "Priors were weakly informative, in units of the outcome's SD: normal on the orthogonalised "
    "fixed effects, log-normal on the SDs, and LKJ or uniform on any correlations."
)
_LARGEST_STATE = 40


def sd_prior(unit: Any = 1.0) -> dict[str, Any]:
    """The parameters of `pm.LogNormal`."""
    return {"mu": np.log(_SD_MEDIAN * unit), "sigma": _SD_LOG_SD}


def _filter_order(design: RegressionDesign, evidence: Evidence) -> np.ndarray:
    """Nested levels are contiguous, and records near a bound come last unless time orders them."""
    levels = [f.level for f in sorted(design.factors, key=lambda f: len(f.levels))]
    outer = [level for level in levels if is_nested(design.subject, level)]
    inner = [level for level in levels if is_nested(level, design.subject)]
    within = [*inner, -abs(evidence.bound - evidence.peak)]
    keys = [*outer, design.subject, *(within if design.time is None else [design.time])]
    return np.lexsort(keys[::-1])


def _state_entries(level: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Levels whose records do not interleave can share an entry of the filter's state.

    For each entry that is needed, this gives the rows that load on it, and its transition.
    """
    first, last = np.full(level.max() + 1, level.size), np.zeros(level.max() + 1, int)
    np.minimum.at(first, level, np.arange(level.size))
    np.maximum.at(last, level, np.arange(level.size))
    entry, ends = np.full(first.size, -1), list[int]()
    for one in np.argsort(first)[: np.unique(level).size]:
        entry[one] = next((k for k, end in enumerate(ends) if end < first[one]), len(ends))
        ends[entry[one] : entry[one] + 1] = [last[one]]
    rows = np.arange(level.size)
    return [(entry[level] == k, ~np.isin(rows, [0, *first[entry == k]])) for k in range(len(ends))]


def _state_arrays(design: RegressionDesign) -> dict[str, np.ndarray]:
    """For a design in the filter's order. An entry of the state is one standardised effect."""
    n, total = design.subject.size, sum(len(f.terms) for f in design.factors)
    entries, start = [], 0
    for factor in design.factors:
        is_shared = not is_nested(factor.level, design.subject)
        for loads, transition in _state_entries(factor.level):
            entries += [(start + k, loads, transition, is_shared) for k in range(len(factor.terms))]
        start += len(factor.terms)
    if len(entries) > _LARGEST_STATE:
        raise BayesHRVError(
            f"The crossed random effects overlap in {len(entries)} places, and the limit is "
            f"{_LARGEST_STATE}. Drop a grouping factor, or make it a fixed effect."
        )
    continues, gap = np.diff(design.subject, prepend=-1) == 0, np.zeros(n)
    if design.time is not None:
        entries.append((total, np.zeros(n), continues, False))
        gap = np.diff(design.time, prepend=0) * continues
    effect, loading, transitions, shared = (np.array([one[k] for one in entries]) for k in range(4))
    selection = np.eye(total + 1)[:, effect.astype(int)]
    return {
        "z": np.hstack([np.zeros((n, 0)), *(f.z / f.scale for f in design.factors)]),
        "selection": selection[:-1],
        "is_serial": selection[-1],
        "is_shared": shared.astype(float),
        "loads": loading.astype(float).reshape(-1, n).T,
        "transition": transitions.astype(float).reshape(-1, n).T,
        "gap": gap,
    }


def _coordinates(design: RegressionDesign, y: np.ndarray, d: Arrays) -> dict[str, np.ndarray]:
    """For the non-centred reparameterisation beta_qr = start + rotation (error * deviation).

    `start` is the least-squares fit, and the columns of `rotation` are directions in which the
    fixed effects are nearly independent. `error` is each direction's standard error times sqrt(n),
    which `_define` approximates from `between` (the random effects' part) and `lag_one` (the serial
    part). This avoids a funnel, and with the Jacobian the approximations cost no accuracy.
    """
    basis, n = design.basis, y.size
    between = np.zeros((d["z"].shape[1], *2 * basis.shape[1:]))
    for k, level in enumerate(f.level for f in design.factors for _ in f.terms):
        sums = np.zeros((level.max() + 1, basis.shape[1]))
        np.add.at(sums, level, basis * d["z"][:, [k]])
        between[k] = sums.T @ sums / n
    lagged = basis[1:].T @ (basis[:-1] * (np.diff(design.subject) == 0)[:, None]) / n
    rotation = eigh(between.sum(axis=0) + (design.time is not None) * (lagged + lagged.T))[1]
    return {
        "start": np.linalg.lstsq(basis, y)[0],
        "rotation": rotation / n**0.5,
        "between": np.einsum("aj,kab,bj->jk", rotation, between, rotation),
        "lag_one": np.einsum("aj,ab,bj->j", rotation, lagged, rotation),
    }


def state_space(p: Arrays, d: Arrays) -> StateSpace:
    size, serial_share = d["z"].shape[1], (1 - p["nugget"]).sum()
    by_entry = (p["cholesky"].reshape((size, size))[:, :, None] * d["selection"]).sum(axis=1)
    loading = (d["z"][:, :, None] * by_entry).sum(axis=1) * d["loads"]
    decay = np.exp(np.log(p["autocorrelation"]).sum() * d["gap"])
    return StateSpace(
        (d["basis"] * p["beta_qr"]).sum(axis=1),
        p["residual_sd"][0] ** 2 * (1 - serial_share) + 0 * d["gap"],
        loading + p["residual_sd"][0] * (serial_share + 1e-300) ** 0.5 * d["is_serial"],
        d["transition"] * (1 + (decay[:, None] - 1) * d["is_serial"]),
    )


def error_sd(p: Arrays, se: Any) -> Any:
    return se * (1 + (p["error_scale"] - 1).sum())


def record_log_density(space: StateSpace, p: Arrays, d: Arrays) -> Any:
    errors = error_sd(p, d["se"]) ** 2 * d["is_gaussian"][0]
    return log_predictive(space._replace(variance=space.variance + errors), d)


def _add_residual_and_errors(d: Arrays, sizes: Arrays) -> dict[str, Any]:
    """The two variances are only weakly identified separately, unlike their sum.

    So the sampler moves in the log SD of residual_sd^2 + (error_scale median(se))^2, and the logit
    of the errors' share of that sum. The Jacobian from the logarithms of the two SDs is constant.
    """
    log_total = pm.Flat("log_total_sd", shape=(sizes["log_total_sd"],))
    logit_share = pm.Flat("logit_error_share", shape=(sizes["logit_error_share"],))
    log_residual = log_total - pt.softplus(logit_share).sum() / 2
    log_scale = log_total[0] - pt.softplus(-logit_share) / 2 - pt.log(d["typical_se"][0])
    prior = pm.logp(pm.Normal.dist(**sd_prior()), log_residual).sum()
    pm.Potential("prior", prior + pm.logp(pm.Normal.dist(0, ERROR_SCALE_LOG_SD), log_scale).sum())
    return {"residual_sd": pt.exp(log_residual), "error_scale": pt.exp(log_scale)}


def _add_cholesky(d: Arrays, sizes: Arrays) -> Any:
    """The Cholesky factor of a block-diagonal correlation matrix, with LKJ priors.

    PyMC's own needs a fixed size. A row is (x, 1, 0, ...) over its norm, and with the Jacobian of
    that, x has the density norm^-(K + 2 eta - 1) in a block of K effects.
    """
    free, size = pm.Flat("below_diagonal", shape=(sizes["below_diagonal"],)), d["z"].shape[1]
    rows = pt.zeros((size * size,))[d["below_diagonal"]].set(free).reshape((size, size))
    squared_norm = 1 + (rows**2).sum(axis=1)
    pm.Potential("lkj", -((d["block_size"] + 2 * LKJ_ETA - 1) * pt.log(squared_norm)).sum() / 2)
    return (rows + d["identity"]) / pt.sqrt(squared_norm)[:, None]


def _define(d: Arrays, sizes: Arrays) -> dict[str, Any]:
    p = _add_residual_and_errors(d, sizes)
    p["random_sd"] = pm.LogNormal("random_sd", **sd_prior(), shape=(sizes["random_sd"],))
    for name in ("autocorrelation", "nugget"):
        p[name] = pm.Uniform(name, 0, 1, shape=(sizes[name],))
    p["cholesky"] = (p["random_sd"][:, None] * _add_cholesky(d, sizes)).ravel()

    rho = p["autocorrelation"].sum() * d["lag_one"]
    residual = p["residual_sd"][0] ** 2 * (1 + 2 * (1 - p["nugget"]).sum() * rho / (1 - rho))
    between = (d["between"] * p["random_sd"] ** 2).sum(axis=1)
    error = pt.sqrt(residual + between + error_sd(p, d["typical_se"][0]) ** 2)
    deviation = pm.Flat("deviation", shape=(sizes["deviation"],))
    p["beta_qr"] = d["start"] + (d["rotation"] * error * deviation).sum(axis=1)
    prior = pm.logp(pm.Normal.dist(0, BETA_SD), p["beta_qr"])
    pm.Potential("beta_prior", prior.sum() + pt.log(error).sum())
    pm.Potential("likelihood", record_log_density(state_space(p, d), p, d).sum())
    return p


def fixed_effects(beta_qr: np.ndarray, evidence: Evidence, design: RegressionDesign) -> np.ndarray:
    """Draws of the formula's own coefficients, on the link scale."""
    on_link = evidence.unit * beta_qr + evidence.origin * design.basis.mean(axis=0)
    return on_link @ np.linalg.inv(design.triangle).T


def regression_model(evidence: Evidence, design: RegressionDesign) -> MixedModel:
    """Its data hold the `order` in which the filter takes the records."""
    order = _filter_order(design, evidence)
    ordered = design.take(order)
    data = _state_arrays(ordered)
    data |= record_arrays(
        evidence, order, data["transition"][:, : 0 if data["is_serial"].any() else None]
    )
    if evidence.is_gaussian:  # the errors' variance is then part of the state space
        data["kernels"][:, 1] = 0.0
    blocks = [(k, block) for k, factor in enumerate(design.factors) for block in factor.block]
    together = np.array([[a == b for a in blocks] for b in blocks], bool).reshape(2 * [len(blocks)])
    data |= _coordinates(ordered, evidence.peak[order], data) | {
        "order": order,
        "basis": ordered.basis,
        "se": evidence.sd[order],
        "typical_se": np.array([np.median(evidence.sd)]),
        "identity": np.eye(len(blocks)),
        "block_size": together.sum(axis=1).astype(float),
        "below_diagonal": np.flatnonzero(np.tril(together, -1)),
    }
    terms, errors = design.basis.shape[1], int(evidence.is_gaussian)
    shared = dict.fromkeys(("autocorrelation", "nugget"), int(design.time is not None))
    shared["random_sd"] = len(blocks)
    free = {"log_total_sd": 1, "logit_error_share": errors, "deviation": terms}
    checked = shared | {"residual_sd": 1, "error_scale": errors, "beta_qr": terms}
    return MixedModel(
        "The regression",
        _define,
        data,
        sizes=shared | free | {"below_diagonal": data["below_diagonal"].size},
        kept={"cholesky": len(blocks) ** 2} | checked,
        checked=tuple(checked),
        records=order.size,
        remedy="Simplify the random effects, or add records.",
        target_accept=0.95 if len(blocks) > 1 or design.time is not None else 0.85,
    )
