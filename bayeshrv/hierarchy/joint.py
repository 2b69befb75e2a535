"""Each record's likelihood from its counts, in place of a Gaussian matched to its posterior.

A short record's likelihood for a shape such as alpha is skewed: near the Gaussian end of the range
it looks more precise than it is. Matched Gaussians then pull a group's mean towards that end. A
scale shows no such pull. benchmarks/short_cohorts.py measures both.

Given the population, records are independent. So the joint model needs from each only the
likelihood of its counts n for the one parameter theta. The record's other parameters phi are
integrated out by Laplace's method, and its prior on theta is divided out:

    h(theta, phi) = log p(n | theta, phi) / widening^2 + log p(theta, phi)
    log L(theta) = max_phi h(theta, phi) - log det(H) / 2 - log p(theta, phi_fit)

H is minus the Hessian of h in phi at that maximum, and phi_fit is the record's posterior mode. If a
maximum lies on a bound or is no peak, the determinant is left out everywhere, which leaves the
profile. The widening, at least 1, tempers the likelihood for the dependence between beats.

L is computed on a grid, scaled to a maximum of 1, and interpolated. A sum of four Gaussians is
fitted to it by least squares with the weights 1 / (L + 0.001), and `kalman` integrates over that
sum in closed form. Sampling every record's parameters instead would diverge near a bound.
"""

from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.optimize import least_squares

from bayeshrv.errors import BayesHRVError
from bayeshrv.families import Family
from bayeshrv.hierarchy.evidence import Evidence, Kernels
from bayeshrv.hierarchy.links import source_parameter
from bayeshrv.inference.mode import Mode, newton_ascent
from bayeshrv.inference.record import FitRecord, family_of, target_of
from bayeshrv.inference.target import Target
from bayeshrv.signals.derive import BANDS_HZ, RESAMPLING_HZ

# Both in SDs of the record's posterior.
_GRID = 1.2 * np.sinh(np.linspace(-3, 3, 49))
_NEAR_BOUND = np.array([0.02, 0.06, 0.15, 0.3])
_STARTS = np.array([0.05, 0.35, 0.7, 0.95])  # the quantiles at which the Gaussians start
_LOG_ZERO = -1e3
ENOUGH_BEATS = 10_000


def _conditional_mode(target: Target, start: np.ndarray, pivot: int) -> Mode:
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
            modes = [_conditional_mode(target, point, pivot) for point in points]
            curve += [one.log_density for one in modes]
            signs, log_determinants = np.linalg.slogdet([one.curvature for one in modes])
            # Laplace's factor needs a peak inside the range. Without one the profile stands.
            if (signs > 0).all() and not any(one.at_bound.any() for one in modes):
                curve -= log_determinants / 2
    curve = np.where(np.isfinite(curve), curve, -np.inf)
    return grid, np.maximum(curve - curve.max(), _LOG_ZERO)


def _as_gaussians(grid: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Centres, SDs and log weights of a sum that follows the curve, also in its tails."""
    smooth = PchipInterpolator(grid, curve)
    ends = np.clip(np.flatnonzero(curve > -12)[[0, -1]] + np.array([-1, 1]), 0, grid.size - 1)
    x = np.linspace(grid[ends[0]], grid[ends[1]], 120)
    height = np.exp(smooth(x))
    mean, sd = np.average(x, weights=height), np.sqrt(np.cov(x, aweights=height, ddof=0))
    z, scale = (x[:, None] - mean) / sd, np.sqrt(height + 1e-3)

    def terms(p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        centre, log_width, log_peak = p.reshape(3, -1)
        distance = (z - centre) / np.exp(log_width)
        return np.exp(log_peak - distance**2 / 2) / scale[:, None], distance, np.exp(log_width)

    def jacobian(p: np.ndarray) -> np.ndarray:
        value, distance, width = terms(p)
        return np.hstack([value * distance / width, value * distance**2, value])

    start_centres = (np.interp(_STARTS, np.cumsum(height) / height.sum(), x) - mean) / sd
    # A centre beyond the end of the grid lets the sum rise towards a bound.
    limits = np.repeat([[-15, -2.5, -15], [15, 2, 10]], _STARTS.size, axis=1)
    start = np.r_[start_centres, np.full(2 * start_centres.size, -0.6)]
    found = least_squares(
        lambda p: terms(p)[0].sum(axis=1) - height / scale, start, jacobian, limits, max_nfev=100
    )
    centre, log_width, log_peak = found.x.reshape(3, -1)
    return np.array([mean + sd * centre, sd * np.exp(log_width), log_peak + log_width + np.log(sd)])


def from_counts(fits: Iterable[FitRecord], name: str, evidence: Evidence) -> Evidence:
    """The same evidence with each record's likelihood taken from its counts."""
    sums, on_bound = [], []
    for fit, bound in zip(fits, evidence.bound, strict=True):
        grid, curve = likelihood_curve(fit, name)
        grid = (grid - evidence.origin) / evidence.unit
        sums.append(_as_gaussians(grid, curve))
        on_bound.append(curve[np.abs(grid - bound) < 1e-9].max(initial=_LOG_ZERO))
    centre, sd, log_weight = np.stack(sums, axis=1)
    return replace(evidence, exact=Kernels(centre, sd, log_weight, np.array(on_bound)))


def needs_counts(family: Family, name: str, signal: str, records: pd.DataFrame) -> bool:
    """Whether the parameter is a bounded shape, and some group's median record is short.

    `records` has each record's `group`, and its number of values `n`.
    """
    parameter = source_parameter(family, name)
    if parameter is None or parameter.link == "simplex" or not np.isfinite(parameter.bounds).all():
        return False
    values = records.groupby("group")["n"].median().min()
    # A band is resampled, and each second of it counts as a beat.
    return bool(values / (RESAMPLING_HZ if signal in BANDS_HZ else 1) < ENOUGH_BEATS)


def treat_records(
    stored: Evidence,
    fits: Iterable[FitRecord] | None,
    name: str,
    *,
    joint: bool | None,
    needed: bool,
) -> tuple[Evidence, list[str]]:
    """The evidence that `joint` asks for, and any warning. None takes the counts if `needed`.

    There are no `fits` to pool where their counts were deconvolved for the ideal clock.
    """
    if joint:
        if fits is None:
            raise BayesHRVError(
                "--joint pools counts, which on the ideal clock are estimates, so it would drop "
                "the uncertainty of the deconvolution. Leave --joint out."
            )
        return from_counts(fits, name, stored), []
    if not needed:
        return stored, []
    remedy = "Use --joint (joint=True)."
    if fits is None:
        remedy = "On the ideal clock, only longer records mend that."
    elif joint is None:
        try:
            return from_counts(fits, name, stored), []
        except BayesHRVError as error:
            remedy = f"Their counts would mend that, but could not be used: {error}"
    return stored, [
        f"The records are short, so their posteriors pull each group's mean of {name} towards "
        f"light tails, and its interval often misses. Contrasts suffer much less. {remedy}"
    ]
