"""One fit: the Laplace approximation or NUTS, and then the sandwich adjustment for dependence.

The data are a signal's counts n[b, k], in block b of time and bin k. Given any family with the
distribution function G, the log posterior under the independence working likelihood is

    sum_k n[., k] l[k](eta) + log prior(eta),    l[k] = log(G(upper edge) - G(lower edge)).

eta holds the parameters on the link scale, and their prior includes the link's Jacobian. For a
model of the sequence, l[k] is the conditional log likelihood of block k, and n is the identity.

1. Newton's method finds the mode m. With H the negative Hessian there, the Laplace approximation is
   Normal(m + C g, C) with C = H^-1, truncated to the parameters' ranges. g is the gradient in the
   coordinates that lie on a bound, and zero in the others. If H is not positive definite, the
   empirical Fisher information sum_k n[., k] s[k] s[k]' + diag(unit^-2) replaces it. The score s[k]
   is the gradient of l[k] at m. A unit is the signal's spread for a location, and otherwise 1.
2. The draws come from that approximation (MAP), or from NUTS, for which it sets the whitening.
3. With s_bar the count-weighted mean score, the empirical influence function of block b is
   u[b] = C sum_k n[b, k] (s[k] - s_bar).
4. `dependence` estimates the long-run covariance V of sum_b u[b] by overlapping batch means. The
   batch length is four times the shortest at which adjacent batches are uncorrelated. Generalised
   eigenvalues of V relative to C are clipped below at 1. Then each variance is raised, if need be,
   to that of low-frequency inference (after Müller 2014): the posterior predictive 95 %
   interval of the sum, given the 32 lowest DCT-II coefficients of u, under white noise plus an
   Ornstein-Uhlenbeck process. This floor is skipped if the user set the batch length, and for a
   model of a sequence of up to 20,000 beats.
5. The draws get the open-faced sandwich adjustment (Shaby 2014), which keeps any skewness:

       eta -> m + A (eta - m),    A = (V C^-1)^(1/2), the principal square root.

   Within 6 of V's SDs from a bound, the Rosenblatt transformation maps them instead to a truncated
   Gaussian with the scale matrix V. Its location is m + V[:, a] V[a, a]^-1 (C g)[a], where a holds
   the coordinates that lie on a bound.

On the ideal clock, the data are estimates of those that a 1 ms clock would have recorded. The
target then supplies an estimate m~, its sampling covariance F for independent beats, and a
missing-data covariance M, as in Rubin's rules. F replaces C as the lower limit of V, and step 5
uses V + M and shifts the location by m~ - m. The scores are still those at m.

The plain posterior skips steps 3 and 4, so its V is C, or F. The effective sample size is the
number of values over the largest design effect, V[j, j] / F[j, j], and at most the number of beats.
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
    with_low_frequency_floor,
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
        # On a bound or a cusp H need not be positive definite.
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
    """A block length that the user set gets no low-frequency floor, so it is checked."""
    n_batches = len(influence) // merge
    unsettled = n_beats / n_batches < 200 and is_correlated(influence, merge)
    if n_batches >= MIN_BLOCKS and n_beats >= MIN_BEATS_FOR_SET_LENGTH and not unsettled:
        return ()
    return (
        "The blocks of the length that you set are too few or too short to measure how the beats "
        f"depend on each other ({n_beats} beats in {n_batches} blocks), so the intervals may be "
        "too narrow. Leave the block length out.",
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
    # Centring each term's score, and not each block's, allows for a shorter last block.
    influence = blocks @ (scores - blocks.sum(axis=0) @ scores / blocks.sum()) @ inverse
    length_was_set, merge = merge is not None, merge or choose_merge(influence)
    covariance = sandwich(independent, influence, merge)
    if length_was_set:
        return covariance, merge, _set_length_notes(influence, merge, histogram.n_beats)
    if target.observation.needs_low_frequency_floor:
        covariance = with_low_frequency_floor(independent, covariance, influence, histogram.n_beats)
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
