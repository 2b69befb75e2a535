"""`Signal`: values over time, with a count of what was left out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.signals.band_rounding import BandRounding

UNITS = {"rr": "ms", "hr": "bpm", "increments": "ms", "lf": "SD", "hf": "SD"}
SIGNALS = tuple(UNITS)


@dataclass(frozen=True, eq=False)
class Signal:
    """`excluded` counts by reason the intervals of the recording that gave no value.

    Where stray beats are among the values, `when_cleaned` makes the same signal without them.
    For "rr", `af_share` finds the share of the values that are in atrial fibrillation.
    A recording's increments also know the interval in which each ends, and whether it follows the
    increment before it without a gap. Where a coarser clock hides under `resolution_ms`,
    `on_effective_clock` makes the same signal on that one. A band on a coarse clock knows its
    `band_rounding`.
    """

    kind: str
    values: np.ndarray
    time_s: np.ndarray
    record: str
    resolution_ms: float | None
    n_beats: int
    excluded: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    when_cleaned: "Callable[[], Signal] | None" = field(default=None, repr=False)
    af_share: Callable[[], float] | None = field(default=None, repr=False)
    ends_ms: np.ndarray | None = field(default=None, repr=False)
    follows: np.ndarray | None = field(default=None, repr=False)
    on_effective_clock: "Callable[[], Signal] | None" = field(default=None, repr=False)
    band_rounding: BandRounding | None = field(default=None, repr=False)

    @property
    def unit(self) -> str:
        return UNITS[self.kind]

    @classmethod
    def from_values(
        cls, values: Any, kind: str, *, resolution_ms: float | None = None, name: str = "values"
    ) -> Self:
        """A signal that you computed yourself, in time order, taken as one value a second."""
        require_choice("signal", kind, SIGNALS)
        values = np.array(values, dtype=float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise BayesHRVError(f"{name}: give one series of finite numbers, with NaN removed.")
        if resolution_ms is not None and (kind in ("lf", "hf") or not 0 < resolution_ms < np.inf):
            raise BayesHRVError(
                f"{name}: resolution_ms is {resolution_ms!r}. Give the clock's tick, above zero, "
                "or leave it out; lf and hf have none."
            )
        if kind in ("rr", "hr") and resolution_ms and values.size:
            shortest_ms = values.min() if kind == "rr" else 60_000 / max(values.max(), 1e-9)
            if values.min() <= 0 or shortest_ms <= resolution_ms / 2:
                raise BayesHRVError(
                    f"{name}: some intervals are shorter than one tick of {resolution_ms:g} ms. "
                    "Remove them, or check the unit."
                )
        return cls(
            kind, values, np.arange(values.size, dtype=float), name, resolution_ms, values.size
        )

    def slice(self, first: int, last: int) -> Self:
        each_value = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        cut: dict[str, Any] = {name: values[first:last] for name, values in each_value.items()}
        n_beats = round(self.n_beats * cut["values"].size / max(self.values.size, 1))
        return replace(
            self, **cut, n_beats=n_beats, when_cleaned=None, af_share=None, on_effective_clock=None
        )
