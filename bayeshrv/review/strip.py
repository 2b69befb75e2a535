"""The ECG under review: what the page draws of it, and the R peak that a new beat snaps to."""

from dataclasses import dataclass

import numpy as np

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.beats.ecg.survey import SLOWDOWNS
from bayeshrv.beats.ecg.templates import HALF, find_shapes
from bayeshrv.beats.ecg.trace import RATE_HZ, Trace, read_trace

_WIDEST_S, _MOST_SAMPLES = 300.0, 300_000
_HUMAN_CYCLE_S, _MARGIN_S, _CONTEXT_S = 0.6, 2.0, 8.0  # in a human heart's seconds
_RESEMBLES = 0.7


def envelope(time_s: np.ndarray, values: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Min-max decimation to one pair of values for each column of pixels, which loses no peak."""
    if values.size <= 2 * columns:
        return time_s, values
    starts = np.arange(columns) * values.size // columns
    extremes = np.c_[np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    is_falling = values[starts] > values[np.r_[starts[1:], values.size] - 1]
    extremes[is_falling] = extremes[is_falling, ::-1]
    middle_s = time_s[starts + values.size // columns // 2]
    return np.repeat(middle_s, 2), extremes.ravel()


@dataclass(frozen=True, eq=False)
class Strip:
    """`offset_s` is the lead's time at the beats' time 0, and `cycle_s` their median interval."""

    lead: Lead
    offset_s: float
    cycle_s: float

    @property
    def widest_s(self) -> float:
        """The longest view that is drawn without a wait."""
        return min(_WIDEST_S, _MOST_SAMPLES / self.lead.rate_hz)

    @property
    def span_s(self) -> tuple[float, float]:
        return -self.offset_s, self.lead.duration_s - self.offset_s

    @property
    def _slowdown(self) -> int:
        return min(
            SLOWDOWNS, key=lambda slowdown: abs(np.log(slowdown * self.cycle_s / _HUMAN_CYCLE_S))
        )

    def _trace(self, start_s: float, end_s: float) -> tuple[Trace, np.ndarray] | None:
        """The detector's filtered wave with a margin, and its times. None if it is too short."""
        margin_s, lead = _MARGIN_S / self._slowdown, self.lead
        first, last = (
            int(lead.sample_at(time_s + self.offset_s))
            for time_s in (start_s - margin_s, end_s + margin_s)
        )
        if last - first < margin_s * lead.rate_hz:
            return None
        trace = read_trace(lead, first, last, self._slowdown)
        return trace, lead.seconds(first + trace.step * np.arange(trace.wave.size)) - self.offset_s

    def line(
        self, start_s: float, end_s: float, columns: int, is_filtered: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times and values, with NaN where there is no signal."""
        end_s = min(end_s, start_s + 3.1 * self.widest_s)  # the page asks for both sides too
        if is_filtered and (found := self._trace(start_s, end_s)):
            trace, time_s = found
            values = np.where(trace.dead, np.nan, trace.scale * trace.wave)
        else:
            time_s, values = self.lead.between(start_s + self.offset_s, end_s + self.offset_s)
            time_s = time_s - self.offset_s
        return envelope(time_s, values, columns)

    def snap(self, time_s: float, reach_s: float, normal_s: np.ndarray) -> float:
        """The R peak of the steepest complex within reach, or `time_s` if there is no signal.

        One that resembles the normal beats nearby is timed by template matching, as in the
        detector, so that it adds no jitter. Any other is timed by its largest deflection.
        """
        context_s = _CONTEXT_S / self._slowdown
        if not (found := self._trace(time_s - context_s, time_s + context_s)):
            return time_s
        trace, times = found
        rows = np.arange(times.size)
        reach_s = float(np.clip(reach_s, 2 / RATE_HZ, context_s))
        near = rows[(np.abs(times - time_s) <= reach_s) & ~trace.dead]
        if not near.size:
            return time_s
        crest = near[trace.envelope[near].argmax()]
        known = np.interp(normal_s[np.abs(normal_s - time_s) < context_s], times, rows)
        places = np.r_[np.rint(known).astype(int), crest]
        shapes = find_shapes(trace.wave, places, np.arange(places.size) < known.size)
        if shapes and shapes[0].correlation[-1] > _RESEMBLES:
            peak = shapes[0].place[-1] + np.median(known - shapes[0].place[:-1])
        else:
            around = rows[max(crest - HALF, 0) : crest + HALF]
            peak = around[np.abs(trace.qrs_band[around]).argmax()]
        return float(np.interp(peak, rows, times))
