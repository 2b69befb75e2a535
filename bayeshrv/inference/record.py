"""One posterior, with the counts and settings that made it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv.errors import BayesHRVError, interval_levels
from bayeshrv.families.base import Family
from bayeshrv.families.registry import FAMILIES, HOW_TO_ADD
from bayeshrv.inference.dependence import Dependence
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.inference.dynamic.target import SequenceTarget
from bayeshrv.inference.ideal import ideal_target
from bayeshrv.inference.priors import Priors
from bayeshrv.inference.target import Target
from bayeshrv.observation import observation_type
from bayeshrv.observation.base import Source
from bayeshrv.recording.clock import describe_clock
from bayeshrv.signals import Histogram
from bayeshrv.signals.sequence import BeatSequence


def make_target(
    family: Family,
    priors: Priors,
    histogram: Histogram,
    components: int | None,
    source: Source = None,
    clock: str = "recorded",
) -> Target:
    """The posterior on the data that the family's likelihood takes: counts, or a sequence."""
    components = components or family.default_components
    if clock == "ideal" and histogram.is_rounded:
        return ideal_target(family, priors, histogram, components, source)
    observation = observation_type(family).of(family, histogram, source)
    kind = Target if observation.sequence is None else SequenceTarget
    return kind(observation, priors, components)


def to_dataset(values: Mapping[str, np.ndarray], leading: tuple[str, ...]) -> xr.Dataset:
    variables = {name: ((*leading, "component")[: np.ndim(v)], v) for name, v in values.items()}
    sizes = {d: n for dims, v in variables.values() for d, n in zip(dims, np.shape(v), strict=True)}
    return xr.Dataset(variables, {dim: np.arange(size) for dim, size in sizes.items()})


def _arrays(node: Any) -> dict[str, np.ndarray]:
    return {str(name): node.variables[name].values for name in node.data_vars}


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    """What inference leaves behind. Checks, scores, plots and pages are functions of this."""

    tree: xr.DataTree
    histogram: Histogram
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    converged: bool
    dependence: Dependence | None
    component_evidence: pd.DataFrame | None = None
    sequence: BeatSequence | None = field(default=None, kw_only=True)  # if the model needs it

    @property
    def model(self) -> str:
        return self.settings["model"]

    @property
    def method(self) -> str:
        return self.settings["method"]

    @property
    def components(self) -> int | None:
        return self.settings["components"]

    @property
    def clock(self) -> str:
        return self.settings.get("clock", "recorded")

    @property
    def clock_shift(self) -> dict[str, float]:
        """By parameter, roughly what the ideal clock would add to an estimate on a coarse one."""
        return self.settings.get("clock_shift", {})

    @property
    def signal(self) -> str:
        return self.histogram.signal

    @property
    def n(self) -> int:
        return int(self.histogram.n)

    @property
    def label(self) -> str:
        return self.model if self.components is None else f"{self.model} (K={self.components})"

    def mode(self) -> dict[str, np.ndarray]:
        """The posterior mode, by parameter."""
        return _arrays(self.tree["mode"])

    def draws(self, n: int | None = None, plain: bool = False) -> dict[str, np.ndarray]:
        """All draws, or at most `n` evenly spaced ones, with the chains joined."""
        values = _arrays(self.tree["plain_posterior" if plain else "posterior"])
        joined = {name: v.reshape(-1, *v.shape[2:]) for name, v in values.items()}
        total = len(next(iter(joined.values())))
        keep = np.linspace(0, total - 1, min(n or total, total)).round().astype(int)
        return {name: v[keep] for name, v in joined.items()}

    def estimates(self) -> dict[str, Any]:
        """The point estimate: the mode for MAP, and the posterior median for MCMC."""
        if self.method == "map":
            values = self.mode()
        else:
            values = {name: np.median(v, axis=0) for name, v in self.draws().items()}
            if "weight" in values:
                values["weight"] /= values["weight"].sum()
        return {name: v.copy() if v.ndim else float(v) for name, v in values.items()}

    def summary(self, prob: float = 0.95, by_weight: bool = False) -> pd.DataFrame:
        """estimate, sd, lower, upper, r_hat and ess_bulk by parameter.

        Intervals are equal-tailed, but reach the mode where that lies on a bound such as
        alpha = 2. MAP has no R-hat or ESS. `by_weight` lists the heaviest component first.
        """
        levels = interval_levels(prob)
        estimates = self.estimates()
        points, modes = scalar_columns(estimates, 0), scalar_columns(self.mode(), 0)
        checks, rows = self.settings["diagnostics"], {}
        for name, draws in scalar_columns(self.draws(), 1).items():
            reach = [*np.quantile(draws, levels)]
            reach += [float(modes[name])] if self.settings["at_bound"] else []
            sampler = [checks[key].get(name, np.nan) for key in ("r_hat", "ess_bulk")]
            rows[name] = [float(points[name]), draws.std(), min(reach), max(reach), *sampler]
        columns = ["estimate", "sd", "lower", "upper", "r_hat", "ess_bulk"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns, dtype=float)
        if by_weight and "weight" in estimates:
            order = np.argsort(-estimates["weight"], kind="stable")
            names = [
                label
                for name, value in estimates.items()
                for label in ([f"{name}[{k}]" for k in order] if np.ndim(value) else [name])
            ]
            table = table.loc[names]
        return table.rename_axis("parameter")

    def log_bin_probability(
        self, n: int | None = 400, plain: bool = False, edges: np.ndarray | None = None
    ) -> np.ndarray:
        """(draw, bin) log probabilities of the histogram's bins, or of those between `edges`."""
        target = target_of(self)
        return target.log_bin_probability(target.to_link(self.draws(n, plain)), edges)

    def point_log_bin_probability(self, edges: np.ndarray | None = None) -> np.ndarray:
        """The same at the posterior mode, which unlike medians is one coherent set of values."""
        target = target_of(self)
        return target.log_bin_probability(target.to_link(self.mode()), edges)[0]

    def to_dict(self, prob: float = 0.95) -> dict[str, Any]:
        """The fit as JSON-ready values, with None for what is not a finite number."""

        def rows(table: pd.DataFrame) -> Any:
            return table.astype(object).where(np.isfinite(table.astype(float)), None)

        evidence = self.component_evidence
        return {
            "model": self.model,
            "signal": self.signal,
            "method": self.method,
            "clock": self.clock,
            "components": self.components,
            "n": self.n,
            "converged": self.converged,
            "warnings": list(self.warnings),
            "parameters": rows(self.summary(prob)).to_dict("index"),
            "dependence": asdict(self.dependence) if self.dependence else None,
            "component_evidence": (
                None if evidence is None else rows(evidence.reset_index()).to_dict("records")
            ),
        }

    def _heading(self) -> list[str]:
        record = self.histogram.record
        lines = [
            f"{self.label} on {self.signal} of {record}: {self.n:,} values, {self.method.upper()}"
        ]
        if self.clock == "ideal":
            lines.append(describe_clock(self.clock))
        if self.dependence:
            lines.append(
                f"Intervals allow for dependence: {self.dependence.n_blocks} blocks of "
                f"{self.dependence.block_length:,} values, worth about "
                f"{self.dependence.effective_beats:,.0f} independent beats."
            )
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), self.summary().to_string(float_format="{:.5g}".format)])

    def _repr_html_(self) -> str:
        from html import escape

        heading = "".join(f"<p>{escape(line)}</p>" for line in self._heading())
        return heading + self.summary().to_html(float_format="{:.5g}".format, na_rep="")


def family_of(fit: FitRecord) -> Family:
    """The registered family that a fit names. A stored fit holds no code."""
    family, missing = FAMILIES.get(fit.model), "is not registered here"
    if family:
        free = {p.name for p in family.parameters} - set(family.fixed_on(fit.signal))
        if free <= set(fit.tree["mode"].data_vars):
            return family
        missing = "has other parameters here than in the fit"
    raise BayesHRVError(
        f"The family {fit.model!r} {missing}. The fit's summary and draws can be used, but "
        f"checks, LOO, plots and simulation need the family. {HOW_TO_ADD}"
    )


def target_of(fit: FitRecord) -> Target:
    """The log posterior from which a fit was made."""
    family, priors = family_of(fit), fit.settings["priors"]
    return make_target(family, priors, fit.histogram, fit.components, fit.sequence, fit.clock)
