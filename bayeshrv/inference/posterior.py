"""The steps of one fit: mode, draws by NUTS or the Gaussian approximation, correction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeshrv.engine.deferred import always_compiled
from bayeshrv.inference.dependence import (
    MIN_BLOCKS,
    Dependence,
    choose_merge,
    is_correlated,
    sandwich,
    with_slow_memory,
)
from bayeshrv.inference.diagnostics import Diagnostics, diagnose, scalar_columns
from bayeshrv.inference.gaussian import TruncatedGaussian
from bayeshrv.inference.mode import Mode, derivative, find_mode, positive_inverse
from bayeshrv.inference.nuts import sample_nuts
from bayeshrv.inference.target import Target

FEW_BEATS = 250  # five minutes at 50 bpm; docs/dependence.md has the coverage on either side
MIN_BEATS_FOR_SET_LENGTH = 500
GUIDE_DRAWS = 1000


@dataclass(frozen=True)
class Posterior:
    """Parameter values by name; draws have the leading dimensions (chain, draw)."""

    mode: dict[str, np.ndarray]
    draws: dict[str, np.ndarray]
    plain_draws: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    dependence: Dependence | None
    at_bound: bool
    warnings: tuple[str, ...]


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
        run = sample_nuts(target, guide, draws=draws, chains=chains, careful=careful, **settings)
        columns = scalar_columns(_named(target, run.draws), 2)
        diagnostics = diagnose(columns, run.stats["diverging"], remedy=remedy)
        too_few_to_pass = draws * chains < 1000 and not run.stats["diverging"].any()
        if not diagnostics.problems or too_few_to_pass:
            break
    return run.draws, run.stats, diagnostics


def _widths(values: dict[str, np.ndarray]) -> dict[str, float]:
    widths = {}
    for name, column in scalar_columns(values, 2).items():
        ordered = np.sort(column, axis=None)
        cut = int(0.025 * ordered.size)
        widths[name] = float(ordered[-1 - cut] - ordered[cut])
    return widths


def _short_recording_notes(n_beats: int) -> tuple[str, ...]:
    if n_beats >= FEW_BEATS:
        return ()
    return (
        f"With {n_beats} beats the recording is too short to show slow changes, so a 95 % interval "
        "of a level or a scale may hold the long-run value only 85 to 90 % of the time. The "
        "estimates still describe these beats. Report their number, and take each interval as a "
        "third wider, or quote the 99 % interval.",
    )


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


def _correct(
    target: Target, mode: Mode, plain: TruncatedGaussian, eta: np.ndarray, merge: int | None
) -> tuple[np.ndarray, Dependence, tuple[str, ...]]:
    histogram = target.histogram
    blocks, scores = target.term_counts, _scores(target, mode)
    # Centring per sample, not per block, allows for a shorter last block.
    influence = blocks @ (scores - blocks.sum(axis=0) @ scores / blocks.sum()) @ plain.covariance
    length_was_set, merge = merge is not None, merge or choose_merge(influence)
    covariance = sandwich(plain.covariance, influence, merge)
    # In a short sequence the priors hold most parameters, which that allowance takes for memory.
    if not length_was_set and (target.is_long or not target.family.uses_past):
        covariance = with_slow_memory(plain.covariance, covariance, influence, histogram.n_beats)
    wide = plain.widened(covariance, mode.point, mode.at_bound)
    corrected = plain.transport(eta.reshape(-1, eta.shape[-1]), wide).reshape(eta.shape)

    before, after = _widths(_named(target, eta)), _widths(_named(target, corrected))
    widening = {name: after[name] / width if width else 1.0 for name, width in before.items()}
    inflation = (np.diag(wide.covariance) / np.diag(plain.covariance)).max()
    n_blocks = len(blocks) // merge
    dependence = Dependence(
        block_length=merge * int(np.median(histogram.block_counts.sum(axis=1))),
        blocks_merged=merge,
        n_blocks=n_blocks,
        effective_beats=float(min(histogram.n_beats, histogram.n / inflation)),
        widening=widening,
    )
    if length_was_set:
        return corrected, dependence, _set_length_notes(influence, merge, histogram.n_beats)
    return corrected, dependence, _short_recording_notes(histogram.n_beats)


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
) -> Posterior:
    """`merge` fixes how many of the histogram's blocks make one block; None chooses it."""
    rng = np.random.default_rng(seed)
    with always_compiled(method == "mcmc"):  # the draws depend on the mode's last bit
        mode = find_mode(target)
    plain = _approximation(target, mode)
    if method == "mcmc":
        guide, sampler_seed = plain.sample(GUIDE_DRAWS, rng), int(rng.integers(1, 2**31))
        eta, stats, diagnostics = _run_chains(
            target, guide, draws=draws, chains=chains, seed=sampler_seed, progress=progress
        )
    else:
        eta, stats = plain.sample(draws, rng)[None], {}
        stalled = (
            "The fit did not converge: the search for the posterior mode stopped early, so do not "
            "rely on the estimates. Try --method mcmc, or a simpler --model."
        )
        diagnostics = Diagnostics({}, {}, () if mode.converged else (stalled,))
    corrected, blocks, notes = eta, None, tuple[str, ...]()
    if dependence == "blocks":
        corrected, blocks, notes = _correct(target, mode, plain, eta, merge)
    return Posterior(
        mode=_named(target, mode.point),
        draws=_named(target, corrected),
        plain_draws=_named(target, eta),
        stats=stats,
        diagnostics=diagnostics,
        dependence=blocks,
        at_bound=bool(mode.at_bound.any()),
        warnings=diagnostics.problems + notes,
    )
