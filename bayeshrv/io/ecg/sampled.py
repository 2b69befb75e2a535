"""An ECG in the rows of a table, once it is known which columns hold it and its clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.choice import Choice
from bayeshrv.io.ecg.detection import detect
from bayeshrv.io.ecg.pace import Loss, Pace, losses_by_counter, pace_of_times
from bayeshrv.io.ecg.signal_file import as_floats
from bayeshrv.io.options import Options
from bayeshrv.io.table.timing import SECONDS_PER
from bayeshrv.recording import Recording
from bayeshrv.recording.stretches import StartTime

MAX_ROWS = 50_000_000
_SHARP = 3.0  # stamps that hide no more samples than this are as good as exact
_HARMLESS_S = 0.02
_SPACER_LINES = 3


def check_length(n_rows: int, name: str) -> None:
    if n_rows > MAX_ROWS:
        raise BayesHRVError(
            f"{name}: an ECG in a table is limited to {MAX_ROWS:,} rows. Split it, or convert it "
            "to EDF or WFDB, which may be of any length."
        )


@dataclass(frozen=True)
class Clock:
    """A column of times. `seconds` is the length of its unit, and NaN where that is unknown.

    Nominal times were computed from the stated rate, and may be rounded to six digits.
    """

    column: int
    seconds: float
    is_text: bool = False
    is_nominal: bool = False

    def rate_hz(self, pace: Pace, n_rows: int) -> float:
        """A whole number, if the stamps cannot tell the rate from one."""
        rate = 1 / (pace.step * self.seconds)
        if not rate < 1e9:
            return math.nan
        is_whole = abs(rate - round(rate)) * n_rows < rate * min(pace.blur, _SHARP)
        return float(round(rate)) if is_whole else rate

    def losses(self, pace: Pace, stamps: np.ndarray) -> tuple[Loss, ...]:
        def is_rounding(loss: Loss) -> bool:
            expected = stamps[loss.after] + (loss.before - loss.after) * pace.step
            return abs(stamps[loss.before] - expected) < 2e-5 * abs(expected)

        return tuple(loss for loss in pace.losses if not (self.is_nominal and is_rounding(loss)))

    def confirms(self, pace: Pace, stated_hz: float) -> bool:
        """Whether nominal times keep the stated rate, in any unit of time."""
        ratios = pace.step * stated_hz * np.array(SECONDS_PER)
        return self.is_nominal and bool(np.any(np.abs(ratios - 1) < 0.01))


def _skipped_lines(lines: np.ndarray) -> tuple[tuple[Loss, ...], int]:
    """Long runs of empty lines are missing samples. Short ones are spacing, and only counted."""
    steps = np.diff(lines)
    usual = int(np.median(steps[:10_000])) if steps.size else 0
    if usual == 0:  # the samples lie along one line
        return (), 0
    at = np.flatnonzero(steps > usual)
    skipped = (steps[at] - usual) / usual
    long = skipped > _SPACER_LINES
    losses = (
        Loss(int(k), int(k) + 1, float(n)) for k, n in zip(at[long], skipped[long], strict=True)
    )
    return tuple(losses), int((steps[at] - usual)[~long].sum())


@dataclass(frozen=True)
class Sampled:
    """Columns are numbered from 1. `stated_hz` is NaN where the file states no rate.

    `signals` has the column of each signal that `choice` chose among.
    """

    signals: Sequence[int]
    label: str
    choice: Choice
    clock: Clock | None = None
    counter: int | None = None
    stated_hz: float = math.nan
    start_time: StartTime = None

    @property
    def column(self) -> int:
        return self.signals[self.choice.index]

    @property
    def _reference(self) -> int | None:
        return None if self.choice.reference is None else self.signals[self.choice.reference]

    @property
    def columns(self) -> list[int]:
        used = self.column, self._reference, self.clock.column if self.clock else None, self.counter
        return sorted(set(filter(None, used)))

    def lead(
        self, arrays: Mapping[int, np.ndarray], lines: np.ndarray | None, options: Options
    ) -> tuple[Lead, list[str], list[str]]:
        """The signal with its breaks, and the notes and warnings about it.

        `arrays` has each of `columns` whole, and `lines` the rows' line numbers in a text.
        """
        notes, warnings = list[str](), list[str]()
        values = as_floats(arrays[self.column], np.float32)
        if self._reference:
            values -= as_floats(arrays[self._reference], np.float32)
        rate_hz, losses, blur = self.stated_hz, tuple[Loss, ...](), math.inf
        if self.clock and (pace := pace_of_times(stamps := arrays[self.clock.column])):
            losses, blur = self.clock.losses(pace, stamps), pace.blur
            untimed = np.isnan(stamps)  # such as a row of totals
            if untimed.mean() < 0.1 and not self.clock.is_nominal:
                values[untimed] = np.nan
            by_clock = self.clock.rate_hz(pace, values.size)
            is_better = blur <= _SHARP and not self.clock.confirms(pace, rate_hz)
            if not math.isnan(by_clock) and (is_better or math.isnan(rate_hz)):
                if self.clock.is_nominal and not math.isnan(rate_hz):
                    warnings.append(
                        f"The stated rate is {rate_hz:g} Hz, but the times give {by_clock:.6g} Hz. "
                        "They are followed, unless you give --rate."
                    )
                rate_hz = by_clock
                notes.append(f"The times in column {self.clock.column} give {rate_hz:.6g} Hz.")
        if blur > _SHARP and self.counter:
            losses = losses_by_counter(arrays[self.counter]) or losses
        elif blur == math.inf and lines is not None:
            losses, spacers = _skipped_lines(lines)
            notes += [f"{spacers:,} empty or comment line(s) are skipped."] * bool(spacers)
        if missing := int(np.isnan(values).sum()):
            first = int(np.isnan(values).argmax())
            where = f"row {first + 1:,}" if lines is None else f"line {lines[first]:,}"
            warnings.append(f"{missing:,} row(s) hold no sample and leave gaps; see {where}.")
        used_hz = options.rate or rate_hz
        if _SHARP < blur < math.inf and blur / used_hz > _HARMLESS_S:
            warnings.append(
                f"The times are coarse or uneven, so they show no loss of under "
                f"{blur / used_hz:.2g} s. The samples are taken to be evenly spaced."
            )
        for loss in losses:  # coarse stamps do not tell between which two samples it lies
            values[loss.after + 1 : loss.before] = np.nan
        breaks = tuple((loss.before, loss.samples / used_hz) for loss in losses)
        return Lead.from_array(values, rate_hz, self.label, breaks), notes, warnings

    def read(
        self,
        arrays: Mapping[int, np.ndarray],
        lines: np.ndarray | None,
        options: Options,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> Recording:
        lead, own_notes, own_warnings = self.lead(arrays, lines, options)
        said = [*notes, *own_notes], [*warnings, *own_warnings]
        return detect(lead, self.choice, options, *said, self.start_time)
