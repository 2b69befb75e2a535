"""The indices on the ideal clock: measured on m imputations, and pooled by Rubin's (1987) rules.

The estimate is the mean of the imputations' values. With B their variance, each quantile lies

    sqrt(within^2 + t(m - 1)^2 (1 + 1 / m) B)

from the median, where `within` is that distance in one imputation. So the interval keeps the skew
and the allowance for dependence that it has on a fine clock.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from bayeshrv.conventional.uncertainty import Estimate, Length
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import CLOCK_WARNING, describe_tick
from bayeshrv.signals.imputation import VISIBLE_TICKS, impute_beat_times, visibility

type Found = dict[str, Estimate | str]

_FEWEST_DRAWS, _MOST_DRAWS, _BEATS_IN_ALL = 5, 20, 700_000
# For a heart with no variability, the shared error's SD is this share of the rounding's effect.
_UNSEEN_SHARE = 0.4
# At 128 Hz, 50 ms falls between two ticks so that the bias of pNN50 is little more than the noise
# of the rounding. A correction then takes off only 40 % of its error.
_PNN50_WITHHELD_MS = (7.6, 8.1)


@dataclass(frozen=True)
class Pooled:
    """`shared_sd` is that of a further error, which all the imputations have in common."""

    parts: tuple[Estimate, ...]
    shared_sd: float = 0.0

    @property
    def value(self) -> float:
        return float(np.mean([part.value for part in self.parts]))

    @property
    def bounds(self) -> tuple[float, float]:
        lows, highs = zip(*(part.bounds for part in self.parts), strict=True)
        return min(lows), max(highs)

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        m = len(self.parts)
        own = np.mean([part.quantiles(np.r_[0.5, levels], length) for part in self.parts], axis=0)
        between = (1 + 1 / m) * np.var([part.value for part in self.parts], ddof=1)
        added = stdtrit(m - 1, levels) ** 2 * between + (ndtri(levels) * self.shared_sd) ** 2
        pooled = own[0] + np.sign(levels - 0.5) * np.sqrt((own[1:] - own[0]) ** 2 + added)
        return pooled.clip(*self.bounds)


def _pool(found: Sequence[Estimate | str], shared_sd: float = 0.0) -> Estimate | str:
    """An index that any imputation lacks is withheld, since the rest would be a biased choice."""
    parts = tuple(one for one in found if not isinstance(one, str))
    return next((one for one in found if isinstance(one, str)), Pooled(parts, shared_sd))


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
    found = {name: _pool([one[name] for one in each], unseen.get(name, 0.0)) for name in each[0]}
    if _PNN50_WITHHELD_MS[0] < tick_ms < _PNN50_WITHHELD_MS[1]:
        found["pnn50"] = (
            f"On a clock of {describe_tick(tick_ms)}, over half of its rounding error is noise "
            "that no correction can remove. The recorded clock gives it with little bias."
        )
    return found, tuple(notes)
