"""An ECG in the rows of a table, once it is known which columns hold it and its clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.choice import Choice
from bayeshrv.io.ecg.detection import detect
from bayeshrv.io.ecg.signal_file import as_floats
from bayeshrv.io.ecg.timestamps import EXACT_SAMPLES, Clock, Loss, losses_by_counter, sampling_of
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording
from bayeshrv.recording.stretches import StartTime

MAX_ROWS = 50_000_000
_HARMLESS_S = 0.02
_SPACER_LINES = 3


def check_length(n_rows: int, name: str) -> None:
    if n_rows > MAX_ROWS:
        raise BayesHRVError(
            f"{name}: an ECG in a table is limited to {MAX_ROWS:,} rows. Split it, or convert it "
            "to EDF or WFDB, which may be of any length."
        )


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
class TableSignal:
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
        rate_hz, losses, tolerance = self.stated_hz, tuple[Loss, ...](), math.inf
        if self.clock and (sampling := sampling_of(stamps := arrays[self.clock.column])):
            losses, tolerance = self.clock.losses(sampling, stamps), sampling.tolerance
            untimed = np.isnan(stamps)  # such as a row of totals
            if untimed.mean() < 0.1 and not self.clock.is_nominal:
                values[untimed] = np.nan
            by_clock = self.clock.rate_hz(sampling, values.size)
            is_better = tolerance <= EXACT_SAMPLES and not self.clock.confirms(sampling, rate_hz)
            if not math.isnan(by_clock) and (is_better or math.isnan(rate_hz)):
                if self.clock.is_nominal and not math.isnan(rate_hz):
                    warnings.append(
                        f"The stated rate is {rate_hz:g} Hz, but the times give {by_clock:.6g} Hz. "
                        "They are followed, unless you give --rate."
                    )
                rate_hz = by_clock
                notes.append(f"The times in column {self.clock.column} give {rate_hz:.6g} Hz.")
        if tolerance > EXACT_SAMPLES and self.counter:
            losses = losses_by_counter(arrays[self.counter]) or losses
        elif tolerance == math.inf and lines is not None:
            losses, spacers = _skipped_lines(lines)
            if spacers:
                notes.append(f"{spacers:,} empty or comment line(s) are skipped.")
        if missing := int(np.isnan(values).sum()):
            first = int(np.isnan(values).argmax())
            where = f"row {first + 1:,}" if lines is None else f"line {lines[first]:,}"
            warnings.append(f"{missing:,} row(s) hold no sample and leave gaps; see {where}.")
        used_hz = options.rate or rate_hz
        if EXACT_SAMPLES < tolerance < math.inf and tolerance / used_hz > _HARMLESS_S:
            warnings.append(
                f"The times are coarse or uneven, so they show no loss of under "
                f"{tolerance / used_hz:.2g} s. The samples are taken to be evenly spaced."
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
        return self._beats(lead, options, [*notes, *own_notes], [*warnings, *own_warnings])

    def _beats(
        self, lead: Lead, options: Options, notes: list[str], warnings: list[str]
    ) -> Recording:
        return detect(lead, self.choice, options, notes, warnings, self.start_time)
