"""What was measured for the report on one recording. The page is a function of these records."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from bayeshrv.conventional.spectrum import Bars
from bayeshrv.conventional.steady_state import NOT_STEADY
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.inference.ranking import Comparison
from bayeshrv.inference.record import FitRecord
from bayeshrv.recording import Recording
from bayeshrv.reference.ranges import Reference


@dataclass(frozen=True)
class Headline:
    """`table` is that of `indices`, from `n` intervals, with a further row for each of `fits`.

    A value that is missing or unreliable has no numbers there, but a `reason`.
    `clock_shift` is roughly what the ideal clock would add to each value. `is_imputed` says
    whether beats were imputed for the spectrum. `spectrum` has the bars of its plot.
    """

    table: pd.DataFrame
    fits: dict[str, FitRecord]
    n: int
    warnings: tuple[str, ...]
    clock_shift: dict[str, float]
    is_imputed: bool
    spectrum: Bars

    @property
    def has_trend(self) -> bool:
        return any(note.startswith(NOT_STEADY) for note in self.warnings)


@dataclass(frozen=True)
class RhythmPart:
    """One rhythm of a recording.

    `other_way` has the estimates with all beats kept, or for the rhythm "all" with sinus beats
    only, and is None where no beat would differ. `retimed` has them on the clock of `reference`,
    where that is another. `ideal` has the values that rounding moves, on the ideal clock.
    `left_out` gives the reason for each model that was not fitted.
    """

    rhythm: Literal["sinus", "af", "all"]
    beats: Recording
    bands: tuple[float, ...]
    headline: Headline
    other_way: pd.Series | None
    reference: Reference | str
    retimed: pd.Series | None = None
    ideal: dict[str, float] = field(default_factory=dict)
    ideal_warnings: tuple[str, ...] = ()
    ranking: Comparison | None = None
    extras: dict[str, FitRecord] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def compared(self) -> pd.Series:
        """The estimates that stand against the reference."""
        return self.headline.table["estimate"] if self.retimed is None else self.retimed

    @cached_property
    def sides(self) -> pd.Series:
        """By index, -1 clearly below the healthy range, 1 clearly above it, and otherwise 0."""
        if isinstance(self.reference, str):
            return pd.Series(dtype=int)
        table = self.headline.table[["estimate", "lower", "upper"]].astype(float)
        retiming = (self.compared / table["estimate"]).where(table["estimate"] > 0, 1.0)
        return self.reference.sides(table.mul(retiming, axis="index"))

    @property
    def lead(self) -> FitRecord | None:
        """The rhythm's main model, if its estimate can be relied on."""
        name = "gamma" if self.rhythm == "af" else "alpha"
        return None if self.headline.table["reason"][name] else self.headline.fits[name]

    def extra(self, model: str) -> FitRecord | None:
        """The fit of a further model, if there is one and it converged."""
        return one if (one := self.extras.get(model)) and one.converged else None

    @property
    def fits(self) -> list[FitRecord]:
        rivals = self.ranking.fits.values() if self.ranking else ()
        return list(dict.fromkeys([*self.headline.fits.values(), *self.extras.values(), *rivals]))


def estimates_at_mode(fit: FitRecord) -> pd.DataFrame:
    """The summary with the mode as its estimate, so that the method moves only the intervals."""
    table, modes = fit.summary(), scalar_columns(fit.mode(), 0)
    table["estimate"] = [float(modes[name]) for name in table.index]
    table["lower"] = np.minimum(table["lower"], table["estimate"])
    table["upper"] = np.maximum(table["upper"], table["estimate"])
    return table
