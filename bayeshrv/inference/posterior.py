"""The steps of one fit: mode, draws by NUTS or the Gaussian approximation, correction."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayeshrv._version import __version__
from bayeshrv.engine.deferred import always_compiled
from bayeshrv.inference.dependence import (
    MIN_BLOCKS,
    Dependence,
    choose_merge,
    is_correlated,
    sandwich,
    short_recording_notes,
    with_slow_memory,
)
from bayeshrv.inference.diagnostics import Diagnostics, diagnose, scalar_columns
from bayeshrv.inference.gaussian import TruncatedGaussian
from bayeshrv.inference.mode import Mode, derivative, find_mode, positive_inverse
from bayeshrv.inference.nuts import sample_nuts
from bayeshrv.inference.record import FitRecord, to_dataset
from bayeshrv.inference.target import ClockErrors, Target

MIN_BEATS_FOR_SET_LENGTH = 500
GUIDE_DRAWS = 1000


def _named(target: Target, eta: np.ndarray) -> dict[str, np.ndarray]:
    return target.family.with_derived(target.from_link(eta))


def _scores(target: Target, mode: Mode) -> np.ndarray:
    """The gradient of each term of the log likelihood: (term, coordinate)."""
    scores = derivative(target.terms, mode.point, target).T
    return np.where(target.term_counts.any(axis=0)[:, None], scores, 0.0)


def _approximation(target: Target, mode: Mode) -> TruncatedGaussian:
    curvature = mode.curvature
    if np.linalg.eigvalsh(curvature * np.outer(target.units, target.units))[0] <= 0:
        # On a bound or a cusp the curvature need not be positive. The information always is.
        scores, counts = _scores(target, mode), target.term_counts.sum(axis=0)
        curvature = (scores.T * counts) @ scores + np.diag(target.units**-2)
    covariance = positive_inverse(curvature)
    mean = mode.point + covariance @ np.where(mode.at_bound, mode.gradient, 0.0)
    return TruncatedGaussian(mean, covariance, target.lower, target.upper)


def _run_chains(
    target: Target, guide: np.ndarray, *, draws: int, chains: int, **settings: Any
) -> tuple[np.ndarray, dict[str, np.ndarray], Diagnostics]:
    """A quick run, and a careful one in its place if the quick one fails its checks."""
    simpler = "fewer --components" if target.family.is_mixture else "another --model"
    remedy = f"Try {simpler}, or more draws with `bayeshrv fit --draws`."
    for careful in (False, True):
        eta, stats = sample_nuts(
            target, guide, draws=draws, chains=chains, careful=careful, **settings
        )
        columns = scalar_columns(_named(target, eta), 2)
        diagnostics = diagnose(columns, stats["diverging"], remedy=remedy)
        too_few_to_pass = draws * chains < 1000 and not stats["diverging"].any()
        if not diagnostics.problems or too_few_to_pass:
            break
    return eta, stats, diagnostics


def _widths(values: dict[str, np.ndarray]) -> dict[str, float]:
    widths = {}
    for name, column in scalar_columns(values, 2).items():
        ordered = np.sort(column, axis=None)
        cut = int(0.025 * ordered.size)
        widths[name] = float(ordered[-1 - cut] - ordered[cut])
    return widths


def _set_length_notes(influence: np.ndarray, merge: int, n_beats: int) -> tuple[str, ...]:
    """A length that the user set is taken at its word, with no allowance for slower memory."""
    n_blocks = len(influence) // merge
    unsettled = n_beats / n_blocks < 200 and is_correlated(influence, merge)
    if n_blocks >= MIN_BLOCKS and n_beats >= MIN_BEATS_FOR_SET_LENGTH and not unsettled:
        return ()
    return (
        "The blocks of the length that you set are too few or too short to measure how the beats "
        f"depend on each other ({n_beats} beats in {n_blocks} blocks), so the intervals may be too "
        "narrow. Leave the block length out.",
    )


def _widened(
    eta: np.ndarray, mode: Mode, laplace: TruncatedGaussian, errors: ClockErrors
) -> np.ndarray:
    wide = laplace.widened(errors.sampling + errors.hidden, mode.point, mode.at_bound)
    wide = replace(wide, mean=wide.mean + (errors.estimate - mode.point))
    return laplace.transport(eta.reshape(-1, eta.shape[-1]), wide).reshape(eta.shape)


def _with_dependence(
    target: Target, mode: Mode, inverse: np.ndarray, independent: np.ndarray, merge: int | None
) -> tuple[np.ndarray, int, tuple[str, ...]]:
    """The sandwich with the `inverse` curvature, the blocks merged for it, and any warning."""
    histogram = target.histogram
    blocks, scores = target.term_counts, _scores(target, mode)
    # Centring per sample, not per block, allows for a shorter last block.
    influence = blocks @ (scores - blocks.sum(axis=0) @ scores / blocks.sum()) @ inverse
    length_was_set, merge = merge is not None, merge or choose_merge(influence)
    covariance = sandwich(independent, influence, merge)
    if length_was_set:
        return covariance, merge, _set_length_notes(influence, merge, histogram.n_beats)
    if target.observation.needs_slow_memory:
        covariance = with_slow_memory(independent, covariance, influence, histogram.n_beats)
    return covariance, merge, short_recording_notes(histogram.n_beats)


def _describe(
    target: Target, merge: int, plain: np.ndarray, corrected: np.ndarray, inflation: float
) -> Dependence:
    histogram = target.histogram
    before, after = _widths(_named(target, plain)), _widths(_named(target, corrected))
    return Dependence(
        block_length=merge * int(np.median(histogram.block_counts.sum(axis=1))),
        blocks_merged=merge,
        n_blocks=len(histogram.block_counts) // merge,
        effective_beats=float(min(histogram.n_beats, histogram.n / inflation)),
        widening={name: after[name] / width if width else 1.0 for name, width in before.items()},
    )


def infer(
    target: Target,
    *,
    method: str,
    dependence: str,
    merge: int | None,
    draws: int,
    chains: int,
    seed: int,
    progress: bool = False,
) -> FitRecord:
    """`merge` fixes how many of the histogram's blocks make one block; None chooses it."""
    rng = np.random.default_rng(seed)
    with always_compiled(method == "mcmc"):  # the draws depend on the mode's last bit
        mode = find_mode(target)
    laplace = _approximation(target, mode)
    if method == "mcmc":
        guide, sampler_seed = laplace.sample(GUIDE_DRAWS, rng), int(rng.integers(1, 2**31))
        eta, stats, diagnostics = _run_chains(
            target, guide, draws=draws, chains=chains, seed=sampler_seed, progress=progress
        )
    else:
        eta, stats = laplace.sample(draws, rng)[None], {}
        stalled = (
            "The fit did not converge: the search for the posterior mode stopped early, so do not "
            "rely on the estimates. Try --method mcmc, or a simpler --model."
        )
        diagnostics = Diagnostics({}, {}, () if mode.converged else (stalled,))
    inverse = laplace.covariance
    errors = target.clock_errors(mode.point, inverse)
    plain = _widened(eta, mode, laplace, errors) if errors else eta
    errors = errors or ClockErrors(mode.point, inverse, np.zeros_like(inverse))
    corrected, blocks, notes = plain, None, tuple[str, ...]()
    if dependence == "blocks":
        sampling, merge, notes = _with_dependence(target, mode, inverse, errors.sampling, merge)
        corrected = _widened(eta, mode, laplace, errors._replace(sampling=sampling))
        inflation = (np.diag(sampling) / np.diag(errors.sampling)).max()
        blocks = _describe(target, merge, plain, corrected, inflation)
    groups = {
        "posterior": to_dataset(_named(target, corrected), ("chain", "draw")),
        "plain_posterior": to_dataset(_named(target, plain), ("chain", "draw")),
        "mode": to_dataset(_named(target, errors.estimate), ()),
    }
    if stats:
        groups["sample_stats"] = to_dataset(stats, ("chain", "draw"))
    settings = {
        "model": target.family.name,
        "signal": target.histogram.signal,
        "method": method,
        "dependence": dependence,
        "components": int(target.components) if target.family.is_mixture else None,
        "priors": target.priors,
        "draws": int(draws),
        "chains": len(eta),
        "seed": int(seed),
        "version": __version__,
        "at_bound": bool(mode.at_bound.any()),
        "diagnostics": {"r_hat": diagnostics.r_hat, "ess_bulk": diagnostics.ess_bulk},
    }
    return FitRecord(
        xr.DataTree(children={name: xr.DataTree(group) for name, group in groups.items()}),
        target.histogram,
        settings,
        warnings=diagnostics.problems + notes,
        converged=not diagnostics.problems,
        dependence=blocks,
        sequence=target.observation.sequence,
    )
