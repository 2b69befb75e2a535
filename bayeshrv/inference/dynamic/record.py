"""A posterior of `dynamic`, with the sequence that made it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayeshrv.errors import BayesHRVError, interval_levels
from bayeshrv.families.base import Values
from bayeshrv.families.dynamic.family import draw_beats
from bayeshrv.families.dynamic.implied import gain
from bayeshrv.inference.dynamic.target import SequenceTarget
from bayeshrv.inference.record import FitRecord
from bayeshrv.signals.sequence import BeatSequence

_PATHS, _STRETCHES = 41, 288
_LONG_RUN, _FORECASTS = 200_000, 1500
_SIMULATED_VALUES = 8_000_000
_LOWEST_HZ = 0.003  # below it the level roams freely, so the model says nothing


@dataclass(frozen=True, eq=False, repr=False)
class DynamicRecord(FitRecord):
    sequence: BeatSequence = field(kw_only=True)

    def _target(self, counts: np.ndarray | None = None) -> SequenceTarget:
        if counts is not None:
            raise BayesHRVError(
                "dynamic is fitted to beats in their order, so its records cannot be pooled by "
                "their counts. Leave --joint out."
            )
        return SequenceTarget(self.settings["priors"], self.histogram, self.sequence)

    def _each_draw(self, n: int | None, plain: bool = False) -> list[Values]:
        draws = self.draws(n, plain)
        return [dict(zip(draws, row, strict=True)) for row in zip(*draws.values(), strict=True)]

    def _simulated_counts(self, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, bin) counts of recordings as long as this one."""
        heart, counts = self._target().heart, []
        for values in self._each_draw(int(np.clip(_SIMULATED_VALUES // self.n, 40, 400))):
            beats = draw_beats(values, self.n, rng, heart)
            counts.append(np.histogram(beats[:, 1] - beats[:, 0], edges)[0])
        return np.array(counts)

    def _long_run(self, values: Values, edges: np.ndarray | None) -> np.ndarray:
        """The mean of the forecasts in a long simulation, which is smoother than its histogram."""
        edges = self.histogram.edges if edges is None else np.asarray(edges)
        beats = draw_beats(values, _LONG_RUN, np.random.default_rng(0), self._target().heart)
        beats = beats[np.argsort(beats[:, 3])][
            _LONG_RUN // _FORECASTS // 2 :: _LONG_RUN // _FORECASTS
        ]
        before, _, mean, scale = beats.T[..., None]
        tail = stdtr(values["nu"], -np.abs(z := (edges - mean + before) / scale))
        mass = np.diff(np.where(z < 0, tail, -tail)) + np.diff(z >= 0)
        return np.log(np.maximum(mass.mean(axis=0), 1e-300))

    def log_bin_probability(
        self, n: int | None = 20, plain: bool = False, edges: np.ndarray | None = None
    ) -> np.ndarray:
        """(draw, bin) log probabilities in the long run. Each draw takes a simulation."""
        return np.array([self._long_run(values, edges) for values in self._each_draw(n, plain)])

    def point_log_bin_probability(self, edges: np.ndarray | None = None) -> np.ndarray:
        return self._long_run(self._mode(), edges)

    def forecasts(self) -> pd.DataFrame:
        """Each increment, with the centre and scale of its forecast at the posterior mode."""
        target = self._target()
        centre, scale = target.forecasts(target.to_link(self._mode()))
        columns = {"increment_ms": self.sequence.increments, "centre_ms": centre, "scale_ms": scale}
        return pd.DataFrame(columns, pd.Index(self.sequence.time_s, name="time_s"))

    def scale(self, prob: float = 0.95) -> pd.DataFrame:
        """The size of a beat's unpredictable part through the recording, in ms.

        A row is one of up to 288 stretches of equal length, and is empty in a gap. `estimate` is
        the stretch's geometric mean, with `lower` and `upper` from the posterior. The scales of
        single beats lie between `calm` and `lively`, with the same probability.
        """
        target, levels, time_s = self._target(), interval_levels(prob), self.sequence.time_s
        edges = np.linspace(time_s[0], time_s[-1], min(_STRETCHES, self.n // 10) + 1)
        stretch = np.searchsorted(edges[1:-1], time_s)
        with np.errstate(invalid="ignore"):
            paths = [
                np.bincount(stretch, np.log(target.forecasts(eta)[1])) / np.bincount(stretch)
                for eta in target.to_link(self.draws(_PATHS))
            ]
        bands = np.exp(np.quantile(paths, [0.5, *levels], axis=0, method="weibull"))
        table = pd.DataFrame(bands.T, columns=["estimate", "lower", "upper"])
        beats = self.forecasts()["scale_ms"].groupby(stretch)
        table["calm"], table["lively"] = (beats.quantile(level) for level in levels)
        return table.set_axis(pd.Index((edges[:-1] + edges[1:]) / 2, name="time_s"))

    def spectrum(self, prob: float = 0.95) -> pd.DataFrame:
        """The power of the intervals that the memory implies, in ms²/Hz, by frequency.

        Beats count as evenly spaced. The innovations have the variance of the forecasts' errors.
        """
        step_s, draws, at_mode = (
            self.sequence.after_ms.mean() / 1000,
            self.draws(1000),
            self.forecasts(),
        )
        hz = np.geomspace(min(_LOWEST_HZ, 0.05 / step_s), 0.5 / step_s, 300)
        variance = ((at_mode["increment_ms"] - at_mode["centre_ms"]) ** 2).mean()
        variances = variance * (draws["sigma"][:, None] / self._mode()["sigma"]) ** 2
        power = 2 * step_s * variances * gain(draws["memory"], hz * step_s)
        bands = np.quantile(power, [0.5, *interval_levels(prob)], axis=0)
        return pd.DataFrame(bands.T, pd.Index(hz, name="hz"), ["estimate", "lower", "upper"])
