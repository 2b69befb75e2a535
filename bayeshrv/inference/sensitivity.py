"""How far a fit's estimates would move on the ideal clock, or on sinus beats alone."""

import numpy as np
import pandas as pd

from bayeshrv._wording import two_digits
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Values
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.inference.ideal import ideal_target
from bayeshrv.inference.identification import is_lag, unidentified
from bayeshrv.inference.mode import find_mode
from bayeshrv.inference.record import FitRecord, family_of
from bayeshrv.inference.target import Target
from bayeshrv.observation.ideal import OnIdealClock
from bayeshrv.observation.rounding import Rounding
from bayeshrv.recording.clock import CLOCK_REMEDY, CLOCK_WARNING
from bayeshrv.signals import Signal, make_histogram

_NEGLIGIBLE = 0.06  # an error with this share of the spread widens that by under 0.2 %
_LEAST_SIGNAL_TO_NOISE = 0.75
_MOST_SHOWN = 3


def cleaning_shift(target: Target, mode: Values, source: Signal) -> tuple[str, ...]:
    """A sentence that sets the mode beside that of the cleaned signal, if it has stray beats."""
    if source.when_cleaned is None:
        return ()
    try:
        cleaned = target.on(source.when_cleaned())
        found = find_mode(cleaned)
    except BayesHRVError:  # too little is left to fit, which --clean itself explains
        return ()
    if not found.converged:
        return ()
    after = scalar_columns(cleaned.from_link(found.point), 0)
    before = scalar_columns({p.name: np.asarray(mode[p.name]) for p in target.parameters}, 0)
    # A band is centred, so its location is near zero and says nothing, however far it moves.
    names = [name for name in before if not (source.unit == "SD" and name == "mu")]
    names = [name for name in names if target.family.is_mixture or "[" not in name]  # nor one lag
    by_change = sorted(names, key=lambda k: -abs(after[k] - before[k]) / (abs(before[k]) + 1e-12))
    moves = [
        f"{name} from {before[name]:.4g} to {after[name]:.4g}"
        for name in names
        if name in by_change[:_MOST_SHOWN]
    ]
    return (f"--clean would move {' and '.join(moves)}.",)


def clock_shift(fit: FitRecord, target: Target, source: Signal | None) -> dict[str, float]:
    """By parameter, roughly what the ideal clock would add to the mode on the recorded one."""
    histogram, here = fit.histogram, target.to_link(fit.mode())
    before = scalar_columns(fit.mode(), 0)
    try:
        if source and source.on_effective_clock:
            histogram = make_histogram(source := source.on_effective_clock())
        if not histogram.is_rounded:
            return {}
        if Rounding.of(histogram).sd_at(histogram.centre) < _NEGLIGIBLE * histogram.spread:
            return dict.fromkeys(before, 0.0)
        ideal = ideal_target(
            target.family, target.priors, histogram, target.components, source, rough=True
        )
        there = find_mode(ideal, [here], ideal.rough_curvature(here)).point
    except BayesHRVError:  # the fit itself stands, and --clock ideal would say what is wrong
        return {}
    after = scalar_columns(target.named(there), 0)
    shifts = {name: float(after[name] - before[name]) for name in before}
    return {name: shift for name, shift in shifts.items() if np.isfinite(shift)}


def notable_shifts(table: pd.DataFrame, clock_shift: dict[str, float]) -> pd.Series:
    """The shifts that exceed half the width of their interval in `table`."""
    shifts = pd.Series(clock_shift, dtype=float).reindex(table.index)
    return shifts[shifts.abs() > (table["upper"] - table["lower"]) / 2]


def shift_notes(fit: FitRecord) -> tuple[str, ...]:
    """A warning, if the clock moves an estimate by more than half its interval."""
    if not any(fit.clock_shift.values()):
        return ()
    table = fit.summary()
    passed_over = {*unidentified(fit), *(p.reciprocal for p in family_of(fit).parameters)}
    table = table[~is_lag(fit, table.index) & ~table.index.isin(passed_over)]
    widths = table["upper"] - table["lower"]
    shifts = notable_shifts(table[widths > 0], fit.clock_shift)
    shown = (shifts.abs() / widths[shifts.index]).nlargest(_MOST_SHOWN).index
    moves = [
        f"{'lowers' if shift > 0 else 'raises'} {name} by about {two_digits(abs(shift))}"
        for name, shift in shifts.items()
        if name in shown
    ]
    if not moves:
        return ()
    return (
        f"{CLOCK_WARNING} probably {' and '.join(moves)}, which is over half the width of the "
        f"95 % interval. {CLOCK_REMEDY}",
    )


def steadiness_notes(target: Target) -> tuple[str, ...]:
    observation = target.observation
    if (
        not isinstance(observation, OnIdealClock)
        or observation.signal_to_noise >= _LEAST_SIGNAL_TO_NOISE
    ):
        return ()
    return (
        f"{CLOCK_WARNING} is too coarse for this heart, which varies by too little to be seen "
        f"through it: the rounding error is about {1 / observation.signal_to_noise:.1f} times the "
        f"spread of {target.histogram.signal}. The credible intervals are widened for that, and "
        "rest partly on the prior. Only a recording on a finer clock can say more.",
    )
