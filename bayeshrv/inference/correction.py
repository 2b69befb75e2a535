"""`allow_for_dependence`: the sandwich adjustment, for any model with a variable of `observe`.

theta holds the model's free variables on their constrained scale, and all derivatives are taken at
their posterior mean. D is the Jacobian of the family's parameters in theta, H_r the observed
information of recording r in those parameters, and H_0 the negative Hessian of the log priors and
any other terms. The plain covariance is the Laplace covariance in Gauss-Newton form,

    C = (H_0 + sum_r D' H_r D)^-1.

Recordings are independent. The signals of one recording are pooled block by block. For each one:

1. Block b has n[b] values and the score s[b]. Its influence is u[b] = C D' (s[b] - n[b] s_bar),
   where s_bar = sum(s) / sum(n).
2. For independent beats, sum_b u[b] would have the covariance V = C D' H_r D C. Its matrix
   absolute value is taken, in units of the plain SDs.
3. A pivoted Cholesky decomposition picks k = rank(V) coordinates J. R = V[:, J] V[J, J]^-1.
4. `dependence` estimates the long-run covariance W of sum_b u[b, J] by overlapping batch means. The
   batch length m is four times the shortest at which adjacent batches are uncorrelated, and is
   shortened until Kish's effective sample size K of the batches' expected information is 4. With B
   blocks and p = max(k - the family's free parameters, 0), W gets the small-sample correction of
   Student's t for min(B / m - p, K) batches. Its generalised eigenvalues relative to V[J, J] are
   clipped below at 1. Except for a short sequence, each variance is then raised, if need be, to
   that of low-frequency inference (after Müller 2014): the posterior predictive 95 %
   interval of the sum, given the 32 lowest DCT-II coefficients of u, under white noise plus an
   Ornstein-Uhlenbeck process.
5. The recording's excess is E_r = R (W - V[J, J]) R'.

The corrected covariance is C* = C + sum_r E_r, so no direction narrows. If only some coordinates
are corrected, the others follow by their linear regression on those under C. For one recording and
vague priors V is C, which leaves the correction of `fit`. A draw becomes

    theta* = T(theta + e) - e,    T(x) = mean + (C* C^-1)^(1/2) (x - mean),

reflected at any bound that it passes. T is the open-faced sandwich (Shaby 2014). With rho the
remainder of the linearisation of the family's parameters at theta, e = C sum_r D' H_r rho.

Within 6 corrected SDs of a bound, T is instead the Rosenblatt transformation, that coordinate
first, between truncated Gaussians with the scale matrices C and C*. Within 3 plain SDs, the first
has the location mean + C g, where g is the log posterior's gradient in that coordinate and 0
elsewhere. The second has the same location there, and the others follow by regression under C*.
"""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pymc as pm
import xarray as xr
from scipy.linalg.lapack import dpstrf

from bayeshrv._wording import list_first_few
from bayeshrv.errors import BayesHRVError, BayesHRVWarning, require_choice
from bayeshrv.inference.coordinates import Coordinates, posterior_of
from bayeshrv.inference.dependence import (
    MIN_BLOCKS,
    choose_merge,
    effective_batches,
    sandwich,
    short_recording_notes,
    with_low_frequency_floor,
)
from bayeshrv.inference.linearisation import (
    NEAR_SDS,
    Linearised,
    RecordDerivatives,
    linearise,
    sds_from_bound,
)
from bayeshrv.inference.truncated_gaussian import TruncatedGaussian
from bayeshrv.observation.variable import observed_variables

FEWEST_BLOCKS, BLOCKS_PER_PARAMETER = 8, 2
_BATCHES_PER_REGRESSOR = 4
_FEWEST_EFFECTIVE = 4
_FEWEST_DRAWS, _CHECKED_DRAWS = 20, 200
_WORST_R_HAT = 1.1  # PyMC itself warns from 1.01; from here the correction is in doubt too
_RANK_TOLERANCE = 1e-8


def _by_recording(records: list[tuple[str, RecordDerivatives]]) -> list[list[RecordDerivatives]]:
    """Two variables may observe two signals of one recording, which are not independent.

    Their influences are then added block by block, which is still valid if they are independent.
    """
    seen, grouped = Counter[tuple[str, str]](), dict[tuple[str, int], list[RecordDerivatives]]()
    for variable, one in records:
        name = one.observation.histogram.record
        seen[variable, name] += 1  # within one list, records may share a name
        grouped.setdefault((name, seen[variable, name]), []).append(one)
    return list(grouped.values())


def _excess(parts: list[RecordDerivatives], response: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E_r. `response` is D C, and `sd` the plain SD, for the coordinates to correct."""
    n_blocks = min(len(one.scores) for one in parts)
    influence, independent = np.zeros((n_blocks, sd.size)), np.zeros((sd.size, sd.size))
    information = np.zeros_like(influence)
    for one in parts:
        own, sizes = response[one.entries] / sd, one.observation.block_sizes[:, None]
        centred = one.scores - sizes * one.scores.sum(axis=0) / sizes.sum()
        block = np.arange(len(sizes)) * n_blocks // len(sizes)
        np.add.at(influence, block, centred @ own)
        np.add.at(information, block, one.information @ own**2)
        independent += own.T @ one.curvature @ own
    values, vectors = np.linalg.eigh(independent)  # one that is barely informed may be negative
    independent = (vectors * np.abs(values)) @ vectors.T
    # In a hierarchical model a record informs only a few directions. A pivoted Cholesky
    # decomposition picks as many coordinates, and the others follow from those by regression.
    _, order, rank, _ = dpstrf(independent, tol=_RANK_TOLERANCE * np.diag(independent).max())
    if not rank:
        return 0 * independent
    histogram, needed = parts[0].observation.histogram, BLOCKS_PER_PARAMETER * rank
    if n_blocks < max(needed, FEWEST_BLOCKS):
        raise BayesHRVError(
            f"{histogram.record}: {n_blocks} blocks are too few to correct {rank} parameter(s) for "
            f"dependence, which needs {max(needed, FEWEST_BLOCKS)}. Use shorter blocks or a longer "
            "recording. If a parameter has a value for each block, name the others in var_names."
        )
    chosen = np.sort(order[:rank] - 1)
    plain, influence = independent[np.ix_(chosen, chosen)], influence[:, chosen]
    information = information[:, chosen]
    if (effective := effective_batches(information, 1)) < _FEWEST_EFFECTIVE:
        raise BayesHRVError(
            f"{histogram.record}: a parameter rests on only about {effective:.0f} block(s), as "
            "when a covariate marks a short episode, which is too few to correct it for "
            "dependence. Use shorter blocks, or name the other parameters in var_names."
        )
    # The directions beyond the family's own parameters are coefficients of covariates over time.
    regressors = max(rank - sum(one.n_free for one in parts), 0) + 1
    merge = choose_merge(influence, max(MIN_BLOCKS, _BATCHES_PER_REGRESSOR * regressors))
    if effective_batches(information, merge) < _FEWEST_EFFECTIVE:
        merge = max(
            m for m in range(1, merge) if effective_batches(information, m) >= _FEWEST_EFFECTIVE
        )
        warnings.warn(
            f"{histogram.record}: a parameter rests on too short a part of the recording to show "
            "its slow changes, so that interval may still be too narrow. Quote its 99 % interval.",
            BayesHRVWarning,
            stacklevel=5,
        )
    batches = min(n_blocks / merge + 1 - regressors, effective_batches(information, merge))
    corrected = sandwich(plain, influence, merge, batches)
    if any(one.observation.needs_low_frequency_floor for one in parts):
        corrected = with_low_frequency_floor(plain, corrected, influence, histogram.n_beats)
    regression = sd[:, None] * np.linalg.solve(plain, independent[chosen]).T
    return regression @ (corrected - plain) @ regression.T


def _corrected_draws(
    coordinates: Coordinates, linear: Linearised, wanted: np.ndarray
) -> np.ndarray:
    covariance, draws = linear.covariance, coordinates.draws
    response, sd = linear.jacobian @ covariance[:, wanted], np.sqrt(np.diag(covariance))[wanted]
    excess = sum(_excess(parts, response, sd) for parts in _by_recording(linear.records))
    if not wanted.all():
        regression = np.linalg.solve(covariance[np.ix_(wanted, wanted)], covariance[wanted]).T
        excess = regression @ excess @ regression.T

    point, distance = draws.mean(axis=0), sds_from_bound(coordinates)
    at_bound = (np.arange(distance.size) == distance.argmin()) & (distance < NEAR_SDS)
    mean = point + covariance @ np.where(at_bound, linear.gradient, 0.0)
    plain = TruncatedGaussian(mean, covariance, coordinates.lower, coordinates.upper)
    wide = plain.widened(covariance + excess, point, at_bound)
    # In a non-centred model the posterior is a thin, curved ridge. Stretching the ridge's width
    # would stretch its curvature too, so the map is applied to the linearised draws.
    return wide.inside(plain.transport(draws + linear.remainder, wide) - linear.remainder)


def _cautions(posterior: xr.Dataset, linear: Linearised, names: Sequence[str]) -> list[str]:
    from arviz_stats.base import array_stats

    histograms = [one.observation.histogram for _, one in linear.records]
    shortest = min(histograms, key=lambda histogram: histogram.n_beats)
    notes = [f"{shortest.record}: {note}" for note in short_recording_notes(shortest.n_beats)]
    if posterior.sizes["chain"] > 1:
        r_hats = {
            k: array_stats.rhat(posterior[k].values, chain_axis=0, draw_axis=1) for k in names
        }
        if apart := [name for name, r_hat in r_hats.items() if np.max(r_hat) > _WORST_R_HAT]:
            notes.append(
                f"The chains did not converge: they disagree about {list_first_few(apart)} (R-hat "
                f"above {_WORST_R_HAT}), so do not rely on the corrected draws either. Sample for "
                "longer, or reparameterise the model."
            )
    return notes


def _out_of_range(coordinates: Coordinates, corrected: np.ndarray) -> list[str]:
    """The draws are kept within the bounds of the priors, which may be wider than the family's."""
    variables = observed_variables(coordinates.model).values()
    parameters = [p for rv in variables for p in rv.owner.op.likelihood.parameters]
    inputs = coordinates.function([x for rv in variables for x in rv.owner.inputs[1:]])
    some = corrected[:: -(-len(corrected) // _CHECKED_DRAWS)]
    columns = zip(parameters, zip(*map(inputs, some), strict=True), strict=True)
    return [
        f"Some corrected draws lie where the family is not defined: it needs "
        f"{p.describe_bounds()}. Give that parameter a prior with those bounds."
        for p, column in columns
        if not np.all(p.allows(np.array(column)))
    ]


def allow_for_dependence(
    tree: xr.DataTree, model: pm.Model, *, var_names: Sequence[str] | None = None
) -> xr.DataTree:
    """Widen a posterior for the dependence between beats, by the sandwich correction of `fit`.

    Each record needs at least 8 blocks, and two for each parameter that it informs. Otherwise
    `BayesHRVError` is raised. docs/own-model.md says what the intervals then cover.

    Parameters
    ----------
    tree
        The result of `pm.sample`. It is not changed.
    model
        The model that was sampled, from `build_model` or with a variable from `observe`.
    var_names
        The free variables to correct, by default all. Name the few of interest where another has
        a value for each block. The others then move only as far as they are correlated with these.

    Returns
    -------
    xarray.DataTree
        Its `posterior` has the corrected draws, with the deterministics computed again, and
        `plain_posterior` those that were given. Other groups are kept, so compute the log
        likelihood for LOO before this call, and posterior predictions after it.
    """
    if not isinstance(model, pm.Model):
        raise BayesHRVError(
            f"Got a {type(model).__name__} as the model. Give the tree, then the model."
        )
    observed_variables(model)
    is_corrected = "plain_posterior" in getattr(tree, "children", ())
    posterior = posterior_of(tree, model, "plain_posterior" if is_corrected else "posterior")
    free = [rv.name for rv in model.free_RVs]
    names = (
        [var_names]
        if isinstance(var_names, str)
        else list(free if var_names is None else var_names)
    )
    for name in names or [None]:
        require_choice("free variable", name, free)
    if discrete := [value.name for value in model.discrete_value_vars]:
        raise BayesHRVError(
            f"The correction needs gradients, and {', '.join(discrete)} is discrete. Marginalise "
            "it, or fix it with pm.do."
        )
    coordinates = Coordinates(model, posterior)
    draws = coordinates.draws
    if len(draws) < _FEWEST_DRAWS or not (np.isfinite(draws).all() and np.ptp(draws, axis=0).all()):
        raise BayesHRVError(
            f"The correction needs {_FEWEST_DRAWS} or more draws in which every variable moves "
            "within its range. Give the result of pm.sample on this model."
        )
    linearised = linearise(coordinates)
    corrected = _corrected_draws(coordinates, linearised, np.isin(coordinates.names, names))
    for note in _cautions(posterior, linearised, names) + _out_of_range(coordinates, corrected):
        warnings.warn(note, BayesHRVWarning, stacklevel=2)

    variables = [v for v in (*model.free_RVs, *model.deterministics) if v.name in posterior]
    columns = zip(*map(coordinates.function(variables), corrected), strict=True)
    result = tree.copy()
    result["plain_posterior"] = posterior
    # A variable that the user added cannot be computed again, and stays in plain_posterior alone.
    result["posterior"] = posterior[[v.name for v in variables]].copy(
        data={
            v.name: np.reshape(column, posterior[v.name].shape)
            for v, column in zip(variables, columns, strict=True)
        }
    )
    return result
