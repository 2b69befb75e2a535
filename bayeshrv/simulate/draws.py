"""Recordings whose signal is drawn, beat by beat, from a family or a fit.

Families are imported inside the functions, so that the other simulators do not load PyMC.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.recording import Recording
from bayeshrv.recording.units import check_rate
from bayeshrv.simulate.recordings import as_recording, check_length, generator, on_clock

if TYPE_CHECKING:
    from bayeshrv.families import Family
    from bayeshrv.inference.record import FitRecord

RESTING_MS = 1000.0
BAND_SD_MS = 25.0


def checked_values(family: "Family", given: Mapping[str, Any]) -> dict[str, Any]:
    """A value in range for every parameter, from its own name or its reciprocal's."""
    valid = [n for p in family.parameters for n in (p.name, p.reciprocal) if n]
    for name in given:
        require_choice(f"parameter of {family.name}:", name, valid)
    components = np.size(given.get("weight", given.get(family.order_by or "", 1)))
    values: dict[str, Any] = {}
    for p in family.parameters:
        value = given.get(p.name, 0.0 if p.is_location and not family.is_mixture else np.nan)
        if p.reciprocal and given.get(p.reciprocal):
            value = 1 / np.asarray(given[p.reciprocal])
        value = np.atleast_1d(np.asarray(value, dtype=float))
        size = components if p.per_component else 1
        if p.per_component and family.uses_past:  # lags that are left out have no memory
            size = family.default_components
            value = np.r_[value, np.zeros(max(size - value.size, 0))]
        low, high = p.bounds
        inside = np.isfinite(value) & (value >= low) & (value <= high)
        inside &= (value != 0) | (p.link == "identity")
        if value.size != size or not inside.all():
            raise BayesHRVError(
                f"{family.name} needs {p.name}: give {size} number(s) from {low:g} to {high:g}."
            )
        values[p.name] = value if p.per_component else float(value[0])
    if abs(np.sum(values.get("weight", 1)) - 1) > 0.02:
        raise BayesHRVError(f"The weights are {values['weight']}. Give shares that sum to 1.")
    return values


def _walk(increments: np.ndarray, start: float, symmetric: bool) -> np.ndarray:
    """A random walk of intervals with these increments.

    From 200 ms off `start`, a step that leads further away changes its sign if the law is
    symmetric, and is otherwise skipped.
    """
    rr, intervals = start, [start]
    for step in increments.tolist():
        if abs(rr - start) >= 200 and step * (rr - start) > 0:
            if not symmetric:
                continue
            step = -step
        rr += step
        if not 200 < rr <= 2000:  # no heart makes such a step: leave a gap and start again
            intervals.append(np.nan)
            rr = start
        intervals.append(rr)
    return np.array(intervals)


def _in_sequence(
    values: dict[str, Any], heart: Any, n_beats: int, rate: float | None, rng: np.random.Generator
) -> Recording:
    from bayeshrv.families.dynamic.family import DYNAMIC, Heart, draw_beats

    heart = heart or Heart.at_rest()
    if rate is not None:
        heart = replace(heart, tick_ms=1000 / check_rate(rate, "simulation"))
    return as_recording(draw_beats(values, check_length(n_beats), rng, heart)[:, 1], DYNAMIC.name)


def from_model(
    model: str,
    parameters: Mapping[str, Any],
    *,
    signal: str | None = None,
    n_beats: int = 100_000,
    rate: float | None = None,
    seed: int = 0,
) -> Recording:
    """A recording whose rr, hr or increments follow a family, rounded to a clock of `rate` Hz.

    Independent draws cannot be a band-passed signal, so those for "lf" and "hf" become intervals of
    1000 + 25 x ms, whose `rr` has the family's shape.
    """
    from bayeshrv.inference.spec import resolve_spec

    spec = resolve_spec(model, signal=signal)
    values = checked_values(spec.family, parameters)
    rng = generator(seed)
    if spec.family.uses_past:
        return _in_sequence(values, None, n_beats, rate, rng)
    draws = spec.family.simulate(values, check_length(n_beats), rng)
    if spec.signal == "increments":
        if np.any(values.get("mu", 0)):
            raise BayesHRVError("Increments with a mean would drift without end. Leave mu out.")
        rest = float(on_clock(np.array(RESTING_MS), rate))
        if not spec.family.symmetric:  # enough to replace the steps that are skipped
            draws = np.r_[draws, spec.family.simulate(values, n_beats, rng)]
        walk = _walk(on_clock(draws, rate), rest, spec.family.symmetric)
        return as_recording(walk[:n_beats], spec.family.name)
    if spec.signal != "rr":
        draws = 60_000 / draws if spec.signal == "hr" else RESTING_MS + BAND_SD_MS * draws
    return as_recording(on_clock(draws, rate), spec.family.name)


def from_fit(
    fit: "FitRecord", *, n_beats: int = 100_000, rate: float | None = None, seed: int = 0
) -> Recording:
    """`from_model` at one draw from the posterior, which `seed` chooses.

    A fit of `dynamic` keeps its recording's range of intervals, and by default its clock.
    """
    from bayeshrv.inference.record import family_of, target_of

    family, draws = family_of(fit), fit.draws()
    names = [p.name for p in family.parameters if p.name in draws]
    row = generator(seed).integers(len(draws[names[0]]))
    values = {name: draws[name][row] for name in names}
    if family.uses_past:
        heart = target_of(fit).observation.heart
        return _in_sequence(values, heart, n_beats, rate, generator(seed))
    return from_model(fit.model, values, signal=fit.signal, n_beats=n_beats, rate=rate, seed=seed)
