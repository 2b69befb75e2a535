"""The regression as an ordinary PyMC model, with its random effects and an observed variable."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.regression.design import Factor, RegressionDesign
from bayeshrv.regression.model import BETA_SD, ERROR_SCALE_LOG_SD, LKJ_ETA, sd_prior


def factor_coords(factor: Factor) -> dict[str, list[str]]:
    return {f"{factor.name}_term": factor.terms, f"{factor.name}_term_": factor.terms}


def _add_random_effects(factor: Factor, unit: float) -> Any:
    """Non-centred. It gives each record's sum of them."""
    name, dims, units = factor.name, tuple(factor_coords(factor)), unit / factor.scale
    pm.modelcontext(None).add_coords({f"{name}_level": factor.levels, **factor_coords(factor)})
    if not factor.is_correlated:
        cholesky = pt.diag(pm.LogNormal(f"{name}_sd", **sd_prior(units), dims=dims[0]))
    else:
        cholesky = pt.zeros((factor.block.size,) * 2)
        for block in np.unique(factor.block):
            own = np.flatnonzero(factor.block == block)
            prior = pm.LogNormal.dist(**sd_prior(units[own]))
            title = f"{name}_cholesky{f'_{block}' if block else ''}"
            part = pm.LKJCholeskyCov(title, LKJ_ETA, own.size, prior, store_in_trace=False)[0]
            cholesky = cholesky[np.ix_(own, own)].set(part)
        sd = pm.Deterministic(f"{name}_sd", pt.sqrt((cholesky**2).sum(axis=1)), dims=dims[0])
        pm.Deterministic(f"{name}_corr", cholesky @ cholesky.T / pt.outer(sd, sd), dims=dims)
    by_level = (f"{name}_level", dims[0])
    standard = pm.Normal(f"{name}_z", dims=by_level)
    effects = pm.Deterministic(f"{name}_effect", standard @ cholesky.T, dims=by_level)
    return (effects[factor.level] * factor.z).sum(axis=1)


def _add_residuals(
    name: str, mean: Any, sd: Any, se: Any, design: RegressionDesign, **observed: Any
) -> Any:
    """The mean, plus the residuals, plus independent errors of SD `se`."""
    if design.time is None:
        return pm.Normal(name, mean, pt.sqrt(sd**2 + se**2), dims="record", **observed)
    autocorrelation, nugget = pm.Uniform("autocorrelation", 0, 1), pm.Uniform("nugget", 0, 1)
    gap, same = abs(design.time[:, None] - design.time), design.subject[:, None] == design.subject
    serial = sd**2 * (1 - nugget) * pt.exp(gap * pt.log(autocorrelation)) * same
    covariance = serial + pt.diag(sd**2 * nugget + se**2)
    return pm.MvNormal(name, mean, covariance, dims="record", **observed)


def open_model(
    outcome: str, records: list[str], terms: list[str], evidence: Evidence, design: RegressionDesign
) -> pm.Model:
    """On the link scale. The observed variable has the name of the outcome."""
    origin, unit, link = evidence.origin, evidence.unit, evidence.link
    y, se = origin + unit * evidence.centre, unit * evidence.sd
    with pm.Model(coords={"record": records, "term": terms}, model=None) as model:
        beta_qr = pm.Normal("beta_qr", origin * design.basis.mean(0), BETA_SD * unit, dims="term")
        beta = pm.Deterministic("beta", np.linalg.inv(design.triangle) @ beta_qr, dims="term")
        mean = (design.basis @ design.triangle) @ beta
        mean += sum(_add_random_effects(factor, unit) for factor in design.factors)
        sd = pm.LogNormal("residual_sd", **sd_prior(unit))
        if evidence.is_gaussian:
            errors = se * pm.LogNormal("error_scale", 0, ERROR_SCALE_LOG_SD)
            _add_residuals(outcome, mean, sd, errors, design, observed=y)
            return model
        latent = _add_residuals("latent", mean, sd, 0 * se, design)
        value = pt.clip(latent, link.low, link.high)
        if evidence.exact is None:
            pm.Normal(outcome, value, se, observed=y, dims="record")
        else:
            own = evidence.exact
            kernels = pm.Normal.dist(origin + unit * own.centre, unit * own.sd)
            each = pm.logp(kernels, value[:, None]) + own.log_weight
            pm.Potential(f"{outcome}_counts", pt.logsumexp(each, axis=1).sum())
    return model
