"""The records' counts in the hierarchical model, in place of their stored posteriors.

Given the population, records are independent, so the joint model needs from each only the
likelihood of its counts as a function of the one parameter. That is computed on a grid, with the
record's other parameters integrated out by Laplace's method and its own prior on the parameter
divided out. It is then written as a sum of Gaussians, over which `marginal` integrates exactly.
Sampling every record's parameters would give the same posterior, but diverges near a bound.

The counts are divided by the square of the parameter's widening, which gives it the width that the
dependence between beats calls for.
"""

from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import least_squares

from bayeshrv.errors import BayesHRVError
from bayeshrv.hierarchy.evidence import Evidence, Kernels
from bayeshrv.hierarchy.links import source_parameter
from bayeshrv.inference.mode import Mode, newton_ascent
from bayeshrv.inference.record import FitRecord, family_of, target_of
from bayeshrv.inference.target import Target

# Both in SDs of the record's posterior.
_GRID = 1.2 * np.sinh(np.linspace(-3, 3, 49))
_NEAR_BOUND = np.array([0.02, 0.06, 0.15, 0.3])
_STARTS = np.array([0.05, 0.35, 0.7, 0.95])  # the quantiles at which the Gaussians start
_NOTHING = -1e3  # a log weight


def _best_others(target: Target, start: np.ndarray, pivot: int) -> Mode:
    """The mode over all coordinates but one."""
    free = np.arange(start.size) != pivot

    def evaluate(others: np.ndarray) -> tuple[float, np.ndarray, None]:
        value, gradient, _ = target.evaluate(np.insert(others, pivot, start[pivot]))
        return value, gradient[free], None

    ranges = {name: getattr(target, name)[free] for name in ("lower", "upper", "units")}
    conditional: Any = SimpleNamespace(evaluate=evaluate, **ranges)
    return newton_ascent(conditional, start[free])


def likelihood_curve(fit: FitRecord, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A grid on the link scale, and the log likelihood of the record's counts along it."""
    parameter = source_parameter(family_of(fit), name)
    if parameter is None or parameter.link == "simplex":
        raise BayesHRVError(
            f"--joint cannot pool {name}, which depends on several of the model's coordinates. "
            "Leave --joint out."
        )
    inverted = name == parameter.reciprocal
    own = parameter.name if inverted else name
    widening = max(fit.dependence.widening[own], 1.0) if fit.dependence else 1.0
    counts = fit.histogram.counts / widening**2
    target = target_of(fit).with_counts(counts)
    prior = target.with_counts(1e-12 * (np.arange(counts.size) == counts.argmax()))
    pivot, mode = target.coordinate(own), target.to_link(fit.mode())

    def convert(x: np.ndarray, back: bool = False) -> np.ndarray:
        """From the family's coordinate to the link, or back. They differ for a reciprocal."""
        if not inverted or parameter.link == "log":
            return -x if inverted else x
        return np.exp(-x) if back else -np.log(x)

    draws = convert(target.to_link(fit.draws())[:, pivot])
    low, high = np.sort(convert(np.array([target.lower[pivot], target.upper[pivot]])))
    grid = np.clip(draws.mean() + draws.std() * _GRID, low, high)
    for end, inward in ((low, 1), (high, -1)):
        if end in grid:
            grid = np.r_[grid, np.clip(end + inward * draws.std() * _NEAR_BOUND, low, high)]
    grid = np.unique(grid)
    points = np.tile(mode, (grid.size, 1))
    points[:, pivot] = np.clip(convert(grid, back=True), target.lower[pivot], target.upper[pivot])
    curve = -np.array([prior.evaluate(point)[0] for point in points])
    with np.errstate(invalid="ignore"):  # where a user's prior vanishes, so does the curve
        if mode.size == 1:
            curve += [target.evaluate(point)[0] for point in points]
        else:
            modes = [_best_others(target, point, pivot) for point in points]
            curve += [one.log_density for one in modes]
            signs, volumes = np.linalg.slogdet([one.curvature for one in modes])
            # Laplace's factor needs a peak inside the range. Without one the profile stands.
            if (signs > 0).all() and not any(one.at_bound.any() for one in modes):
                curve -= volumes / 2
    curve = np.where(np.isfinite(curve), curve, -np.inf)
    return grid, np.maximum(curve - curve.max(), _NOTHING)


def _as_gaussians(grid: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Centres, SDs and log weights of a sum that follows the curve, also in its tails."""
    smooth = PchipInterpolator(grid, curve)
    ends = np.clip(np.flatnonzero(curve > -12)[[0, -1]] + np.array([-1, 1]), 0, grid.size - 1)
    x = np.linspace(grid[ends[0]], grid[ends[1]], 120)
    height = np.exp(smooth(x))
    mean, sd = np.average(x, weights=height), np.sqrt(np.cov(x, aweights=height, ddof=0))
    z, scale = (x[:, None] - mean) / sd, np.sqrt(height + 1e-3)

    def terms(p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        centre, log_width, log_top = p.reshape(3, -1)
        distance = (z - centre) / np.exp(log_width)
        return np.exp(log_top - distance**2 / 2) / scale[:, None], distance, np.exp(log_width)

    def jacobian(p: np.ndarray) -> np.ndarray:
        value, distance, width = terms(p)
        return np.hstack([value * distance / width, value * distance**2, value])

    spots = (np.interp(_STARTS, np.cumsum(height) / height.sum(), x) - mean) / sd
    # A centre beyond the end of the grid lets the sum rise towards a bound.
    limits = np.repeat([[-15, -2.5, -15], [15, 2, 10]], _STARTS.size, axis=1)
    start = np.r_[spots, np.full(2 * spots.size, -0.6)]
    found = least_squares(
        lambda p: terms(p)[0].sum(axis=1) - height / scale, start, jacobian, limits, max_nfev=100
    )
    centre, log_width, log_top = found.x.reshape(3, -1)
    return np.array([mean + sd * centre, sd * np.exp(log_width), log_top + log_width + np.log(sd)])


def from_counts(fits: Iterable[FitRecord], name: str, evidence: Evidence) -> Evidence:
    """The same evidence with each record's likelihood taken from its counts."""
    sums, on_bound = [], []
    for fit, bound in zip(fits, evidence.bound, strict=True):
        grid, curve = likelihood_curve(fit, name)
        grid = (grid - evidence.origin) / evidence.unit
        sums.append(_as_gaussians(grid, curve))
        on_bound.append(curve[np.abs(grid - bound) < 1e-9].max(initial=_NOTHING))
    centre, sd, log_weight = np.stack(sums, axis=1)
    return replace(evidence, exact=Kernels(centre, sd, log_weight, np.array(on_bound)))
