"""`check_family`: what every family must satisfy, as a test that users can run on their own."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Family
from bayeshrv.families.registry import find_family
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.inference.posterior import infer
from bayeshrv.inference.record import make_target
from bayeshrv.inference.target import Target
from bayeshrv.signals import Signal, make_histogram
from bayeshrv.simulate.draws import checked_values

N_VALUES = 30_000
# By check: its limit, and what to look at when it fails.
_LIMITS = {
    "total probability": (
        1e-3,
        "the bins' probabilities must sum to 1; check the normalisation, and for an error of nan, "
        "that no far tail underflows",
    ),
    "far tails": (0.0, "bins 100 spreads out need finite logs and gradients; work in logs"),
    "gradient": (1e-3, "it must match finite differences; keep both branches of a switch finite"),
    "draws": (2.2 / N_VALUES**0.5, "`draw` and `log_bin_probability` must describe one law"),
    "recovery": (4.0, "a fit must find the values again; check `start`, the priors and the bounds"),
}


def _errors(target: Target, truth: dict[str, Any], seed: int) -> Iterator[float]:
    """The error of each check, in the order of `_LIMITS`."""
    histogram, point = target.histogram, target.to_link(truth)
    everywhere = histogram.centre + 0.1 * histogram.spread * np.sinh(np.linspace(-18, 18, 3000))
    yield abs(np.exp(target.log_bin_probability(point, everywhere)).sum() - 1)

    far = histogram.centre + histogram.spread * np.array([-101.0, -100.0, 100.0, 101.0])
    value, gradient, _ = target.on_bins(far, np.array([1.0, 0.0, 1.0]))(point)
    yield float(not np.isfinite(value + gradient.sum()))

    steps = 1e-5 * target.units
    near = np.clip(point + 0.01 * target.units, target.lower + 2 * steps, target.upper - 2 * steps)
    rises = [target.evaluate(near + h)[0] - target.evaluate(near - h)[0] for h in np.diag(steps)]
    numeric, gradient = np.array(rises) / 2e-5, target.evaluate(near)[1] * target.units
    yield float(np.max(np.abs(gradient - numeric) / (1 + np.abs(numeric))))

    expected = np.exp(target.log_bin_probability(point)[0])
    yield float(np.abs(np.cumsum(expected - histogram.counts / histogram.n)).max())

    options: dict[str, Any] = {"dependence": "none", "merge": None, "draws": 400, "chains": 1}
    fit = infer(target, method="map", seed=seed, **options)
    draws, modes = scalar_columns(fit.draws(), 1), scalar_columns(fit.estimates(), 0)
    ordered = scalar_columns(target.from_link(target.in_order(point)), 0)
    distances = [abs(modes[k] - v) / (draws[k].std() + 1e-12) for k, v in ordered.items()]
    yield float(max(distances)) if fit.converged else np.inf


def check_family(
    family: Family | str, values: Mapping[str, Any], *, signal: str | None = None, seed: int = 0
) -> pd.DataFrame:
    """Test a family at the parameter `values`, and raise `BayesHRVError` if it breaks its contract.

    Its bins must hold all of the probability and stay finite far out, its gradient must be right,
    its `draw` must follow its density, and a fit to 30,000 of its draws must find `values` again.
    `signal` is the family's default unless you give one. The table that is returned has each
    check's `error` and `limit`.
    """
    family = family if isinstance(family, Family) else find_family(family)
    kind, truth = signal or family.default_signal, checked_values(family, values)
    drawn = family.simulate(truth, N_VALUES, np.random.default_rng(seed))
    histogram = make_histogram(Signal.from_values(drawn, kind, name=f"Draws of {family.name}"))
    target = make_target(family, {}, histogram, family.count_components(truth))
    rows = []
    with np.errstate(all="ignore"):
        errors = zip(_LIMITS.items(), _errors(target, truth, seed), strict=True)
        for (name, (limit, advice)), error in errors:
            if not error <= limit:
                raise BayesHRVError(
                    f"{family.name} fails the check of its {name} (error {error:.3g}, limit "
                    f"{limit:.3g}): {advice}."
                )
            rows.append((name, error, limit))
    return pd.DataFrame(rows, columns=["check", "error", "limit"]).set_index("check")
