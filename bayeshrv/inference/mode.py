"""The posterior mode on the link scale, by a projected Newton method within the parameters' ranges.

With g the gradient and H the negative Hessian (the `curvature`), each step is H^-1 g in the
coordinates that are not held at a bound, with a backtracking line search. H comes from central
differences of g, or from BFGS updates. The search ends when the Newton decrement g' H^-1 g, the
squared distance to the mode in posterior SDs, is under 1e-6.

A mode may lie on a bound, such as alpha = 2. The gradient there is not zero, and the Laplace
approximation keeps it: its centre lies beyond the bound, and it is truncated to the range.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.target import Target

MAX_STEPS = 200
RELATIVE_STEP = 1e-5
_MOST_THREADS = 4  # each holds a tape of 112 bytes a beat


@dataclass(frozen=True)
class Mode:
    point: np.ndarray
    log_density: float
    gradient: np.ndarray
    curvature: np.ndarray
    at_bound: np.ndarray
    converged: bool


def stacked[T](
    function: Callable[[T], np.ndarray], points: Iterable[T], in_threads: bool
) -> np.ndarray:
    """Its value at each point. Threads pay where it spends its time in a compiled loop."""
    if not in_threads:
        return np.array([function(point) for point in points])
    caller = copy_context()  # which knows whether densities must be compiled
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return np.array([*pool.map(lambda point: caller.copy().run(function, point), points)])


def derivative(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, target: Target
) -> np.ndarray:
    """One row per coordinate, by central differences that turn one-sided at a bound."""

    def along(i: int) -> np.ndarray:
        ahead, behind, step = point.copy(), point.copy(), RELATIVE_STEP * target.units[i]
        ahead[i] = min(point[i] + step, target.upper[i])
        behind[i] = max(point[i] - step, target.lower[i])
        return (function(ahead) - function(behind)) / (ahead[i] - behind[i])

    return stacked(along, range(point.size), getattr(target, "is_long", False))


def positive_inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse after taking the eigenvalues' absolute values, so that a Newton step ascends."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-12))
    outer = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(matrix / outer)
    return (vectors / np.maximum(np.abs(values), 1e-10)) @ vectors.T / outer


def _bfgs_update(curvature: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """For a step over which the gradient fell by `fall`."""
    if not step @ fall > 0:
        return curvature
    image = curvature @ step
    return (
        curvature + np.outer(fall, fall) / (step @ fall) - np.outer(image, image) / (step @ image)
    )


def newton_ascent(target: Target, start: np.ndarray, guess: np.ndarray | None = None) -> Mode:
    """With a `guess` at the curvature, BFGS updates take the place of finite differences."""
    point = np.clip(start, target.lower, target.upper)
    value, gradient, _ = target.evaluate(point)
    if not np.isfinite(value):  # a prior that vanishes at the edge of its support
        margin = 0.05 * np.minimum(target.upper - target.lower, target.units)
        point = np.clip(start, target.lower + margin, target.upper - margin)
        value, gradient, _ = target.evaluate(point)
    decrement = np.inf
    for _ in range(MAX_STEPS):
        if guess is None:
            curvature = -derivative(lambda eta: target.evaluate(eta)[1], point, target)
        else:
            curvature = guess
        curvature = np.nan_to_num((curvature + curvature.T) / 2, posinf=0.0, neginf=0.0)
        held = ((point <= target.lower) & (gradient < 0)) | (
            (point >= target.upper) & (gradient > 0)
        )
        step = np.zeros_like(point)
        step[~held] = positive_inverse(curvature[np.ix_(~held, ~held)]) @ gradient[~held]
        decrement = float(step @ gradient)
        if not decrement > 1e-6:
            break
        step /= max(1.0, np.abs(step / target.units).max())
        for length in 0.5 ** np.arange(30):
            trial = np.clip(point + length * step, target.lower, target.upper)
            trial_value, trial_gradient, _ = target.evaluate(trial)
            # An overshoot onto a bound is refused: with outliers the density has a logarithmic
            # singularity at alpha = 2, which Newton's method cannot leave.
            landed = ((trial == target.lower) | (trial == target.upper)) & (trial != point)
            overshot = np.any(landed & (trial_gradient * step < 0))
            if trial_value > value and not overshot and np.isfinite(trial_gradient).all():
                if guess is not None:
                    guess = _bfgs_update(guess, trial - point, gradient - trial_gradient)
                point, value, gradient = trial, trial_value, trial_gradient
                break
        else:
            break
    return Mode(point, float(value), gradient, curvature, held, converged=decrement < 0.05)


def find_mode(
    target: Target, starts: Sequence[np.ndarray] | None = None, guess: np.ndarray | None = None
) -> Mode:
    """The best mode reached from `starts`, by default the family's own."""
    keep_labels = starts is not None
    starts = target.starts() if starts is None else starts
    reached = (newton_ascent(target, start, guess) for start in starts)
    modes = [mode for mode in reached if np.isfinite(mode.log_density)]
    if not modes:
        raise BayesHRVError(
            f"{target.histogram.record}: {target.family.name} gives these data no probability "
            "under its priors. Check the unit of the recording, or widen the priors."
        )
    best = max(modes, key=lambda mode: mode.log_density)
    ordered = target.in_order(best.point)
    return (
        best if keep_labels or np.allclose(ordered, best.point) else newton_ascent(target, ordered)
    )
