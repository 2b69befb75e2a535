"""What a fit says of its clock: how far it moves the estimates, or that it hides the heart."""

import numpy as np
import pandas as pd

from bayeshrv._wording import two_digits
from bayeshrv.errors import BayesHRVError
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

_MOST_SHOWN = 3
_NEGLIGIBLE = 0.06  # an error with this share of the spread widens that by under 0.2 %
_LEAST_SIGNAL_TO_NOISE = 0.75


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
