"""One fit: the posterior mode, draws, and their correction for dependence and for the clock.

All of it happens in the coordinates eta of `Target`, which are on the link scale.

1. Newton's method finds the mode m. With H the negative Hessian of the log posterior there, the
   Laplace approximation is Normal(m + C g, C) with C = H^-1, truncated to the parameters' ranges.
   g is the gradient in the coordinates that lie on a bound, and zero in the others.
2. The draws come from that approximation (MAP), or from NUTS, for which it sets the whitening.
   Either way they treat the beats as independent.
3. The log likelihood is a sum of terms, such as the log probabilities of bins, and term k occurs
   n[b, k] times in block b of time. With s[k] its score (its gradient at m) and s_bar the mean of
   those, weighted by their counts, the block's influence is u[b] = C sum_k n[b, k] (s[k] - s_bar).
4. The sandwich covariance V is the long-run covariance of sum_b u[b], by overlapping batch means.
   It is never below C, and is raised where memory outlasts the blocks; see `dependence`.
5. The draws are mapped from the Laplace approximation to the same with covariance V. Away from
   bounds that is the affine map eta -> m + A (eta - m) with A C A' = V, so it keeps any skewness.

On the ideal clock the data are themselves estimates. `Target.clock_errors` then gives an estimate
that replaces m, a covariance that replaces C as the floor of V, and a missing-data covariance that
is added to V. The plain posterior has those too, and lacks only steps 3 and 4.
"""

from dataclasses import replace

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
from bayeshrv.inference.diagnostics import Diagnostics, scalar_columns
from bayeshrv.inference.mode import Mode, derivative, find_mode, positive_inverse
from bayeshrv.inference.nuts import USUAL_DRAWS, sample_nuts
from bayeshrv.inference.record import FitRecord, to_dataset
from bayeshrv.inference.target import ClockErrors, Target
from bayeshrv.inference.truncated_gaussian import TruncatedGaussian

MIN_BEATS_FOR_SET_LENGTH = 500
GUIDE_DRAWS = 1000


def _scores(target: Target, mode: Mode) -> np.ndarray:
    """The gradient of each term of the log likelihood: (term, coordinate)."""
    scores = derivative(target.terms, mode.point, target).T
    return np.where(target.term_counts.any(axis=0)[:, None], scores, 0.0)


def _laplace_approximation(target: Target, mode: Mode) -> TruncatedGaussian:
    curvature = mode.curvature
    if np.linalg.eigvalsh(curvature * np.outer(target.units, target.units))[0] <= 0:
        # On a bound or a cusp H need not be positive definite. The outer product of the scores (the
        # empirical Fisher information) is, with a ridge of one over each squared unit.
        scores, counts = _scores(target, mode), target.term_counts.sum(axis=0)
        curvature = (scores.T * counts) @ scores + np.diag(target.units**-2)
    covariance = positive_inverse(curvature)
    mean = mode.point + covariance @ np.where(mode.at_bound, mode.gradient, 0.0)
    return TruncatedGaussian(mean, covariance, target.lower, target.upper)


def _widths(values: dict[str, np.ndarray]) -> dict[str, float]:
    """Of each equal-tailed 95 % interval."""
    widths = {}
    for name, column in scalar_columns(values, 2).items():
        ordered = np.sort(column, axis=None)
        cut = int(0.025 * ordered.size)
        widths[name] = float(ordered[-1 - cut] - ordered[cut])
    return widths


def _set_length_notes(influence: np.ndarray, merge: int, n_beats: int) -> tuple[str, ...]:
    """A block length that the user set gets no allowance for slow memory, so it is checked."""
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
    """Step 5, onto the estimate and covariance of `errors`."""
    wide = laplace.widened(errors.sampling + errors.hidden, mode.point, mode.at_bound)
    wide = replace(wide, mean=wide.mean + (errors.estimate - mode.point))
    return laplace.transport(eta.reshape(-1, eta.shape[-1]), wide).reshape(eta.shape)


def _with_dependence(
    target: Target, mode: Mode, inverse: np.ndarray, independent: np.ndarray, merge: int | None
) -> tuple[np.ndarray, int, tuple[str, ...]]:
    """Steps 3 and 4: V, the blocks in one batch, and any warning.

    `inverse` is C, and `independent` is the floor of V.
    """
    histogram = target.histogram
    blocks, scores = target.term_counts, _scores(target, mode)
    # Centring each value's score, and not each block's, allows for a shorter last block.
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
    before, after = _widths(target.named(plain)), _widths(target.named(corrected))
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
    draws: int | None,
    chains: int,
    seed: int,
    progress: bool = False,
) -> FitRecord:
    """`merge` fixes how many of the histogram's blocks make one batch. None chooses it.

    With `draws` None, NUTS stops early if its effective sample size is enough.
    """
    rng = np.random.default_rng(seed)
    with always_compiled(method == "mcmc"):  # the draws depend on the mode's last bit
        mode = find_mode(target)
    laplace = _laplace_approximation(target, mode)
    if method == "mcmc":
        guide, sampler_seed = laplace.sample(GUIDE_DRAWS, rng), int(rng.integers(1, 2**31))
        eta, stats, diagnostics = sample_nuts(
            target, guide, draws=draws, chains=chains, seed=sampler_seed, progress=progress
        )
    else:
        eta, stats = laplace.sample(draws or USUAL_DRAWS, rng)[None], {}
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
        # The design effect of the parameter that widens most gives the effective number of beats.
        inflation = (np.diag(sampling) / np.diag(errors.sampling)).max()
        blocks = _describe(target, merge, plain, corrected, inflation)
    groups = {
        "posterior": to_dataset(target.named(corrected), ("chain", "draw")),
        "plain_posterior": to_dataset(target.named(plain), ("chain", "draw")),
        "mode": to_dataset(target.named(errors.estimate), ()),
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
        "draws": eta.shape[1],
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
