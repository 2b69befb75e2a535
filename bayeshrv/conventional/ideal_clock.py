"""The indices on the ideal clock: measured on imputed beat times, and pooled."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeshrv.conventional.pooling import pool
from bayeshrv.conventional.uncertainty import Estimate
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import CLOCK_WARNING, describe_tick
from bayeshrv.signals.imputation import VISIBLE_TICKS, impute_beat_times, visibility

type Found = dict[str, Estimate | str]

_FEWEST_DRAWS, _MOST_DRAWS, _BEATS_IN_ALL = 5, 20, 700_000
_UNSEEN_SHARE = 0.4  # of the clock's effect on an index is in doubt, if nothing shows through it
# At 128 Hz, 50 ms falls between two ticks so that the bias of pNN50 is little more than the noise
# of the rounding. A correction then takes off only 40 % of its error.
_PNN50_WITHHELD_MS = (7.6, 8.1)


def imputations(recording: Recording) -> list[Recording]:
    """Fewer of a long recording, whose imputations agree closely and take long to measure."""
    count = np.clip(_BEATS_IN_ALL // recording.n_intervals, _FEWEST_DRAWS, _MOST_DRAWS)
    return impute_beat_times(recording, int(count))


def _effect_of_noise(
    draw: Recording, before: Found, tick_ms: float, measure: Callable[[Recording], Found]
) -> dict[str, float]:
    """How far each index moves if the beat times get errors of the rounding's size."""
    errors = np.random.default_rng(0).uniform(0, tick_ms, draw.n_intervals + 1)
    after = measure(replace(draw, rr_ms=draw.rr_ms + np.diff(errors)))
    return {
        name: abs(one.value - other.value)
        for name, one in before.items()
        if not isinstance(one, str) and not isinstance(other := after[name], str)
    }


def on_ideal_clock(
    recording: Recording,
    draws: list[Recording],
    each: list[Found],
    measure: Callable[[Recording], Found],
) -> tuple[Found, tuple[str, ...]]:
    """The pooled indices and any warning, from `each` of the `draws` as `measure` found them."""
    tick_ms, unseen, notes = recording.effective_resolution_ms or 0.0, {}, []
    if (seen := float(np.mean([visibility(recording, draw) for draw in draws]))) < 1:
        # The imputations then rest on the model and mix slowly, so their spread says too little.
        effects = _effect_of_noise(draws[0], each[0], tick_ms, measure)
        unseen = {name: _UNSEEN_SHARE * (1 - seen) * effect for name, effect in effects.items()}
        notes.append(
            f"{CLOCK_WARNING} of {describe_tick(tick_ms)} is too coarse for this heart, which "
            f"varies by too little to be seen through it: its RMSSD is under "
            f"{VISIBLE_TICKS * tick_ms:.2g} ms. The intervals are widened for that, and the "
            "estimates rest partly on a model. Only a recording on a finer clock can say more."
        )
    found = {name: pool([one[name] for one in each], unseen.get(name, 0.0)) for name in each[0]}
    if _PNN50_WITHHELD_MS[0] < tick_ms < _PNN50_WITHHELD_MS[1]:
        found["pnn50"] = (
            f"On a clock of {describe_tick(tick_ms)}, over half of its rounding error is noise "
            "that no correction can remove. The recorded clock gives it with little bias."
        )
    return found, tuple(notes)
