"""Tables too long to be read whole before it is known what they hold. Their first rows tell."""

from collections.abc import Iterable

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.columns import beats_or_ecg_in, source_note
from bayeshrv.io.ecg.sampled import TableSignal
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.text_stream import first_lines, read_spans, span_of
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import Row
from bayeshrv.io.table.layout import find_table
from bayeshrv.io.table.preamble import without_lone_numbers
from bayeshrv.io.table.series import read_beats
from bayeshrv.io.table.stacked import require_one_subject
from bayeshrv.io.table.text import filled_lines, find_separator, split_lines
from bayeshrv.recording import Recording

LONG_BYTES, LONG_ROWS = 8_000_000, 400_000
_GZIP_RATIO = 4


def is_long(file: SignalFile) -> bool:
    on_disk = file.identity[2] if file.piped is None and file.identity else 0
    return on_disk * (_GZIP_RATIO if file.is_gzipped else 1) > LONG_BYTES


def ecg_in_first_rows(rows: Iterable[Row], options: Options) -> tuple[TableSignal, int] | None:
    """Where the ECG lies, and the line of its first sample. Otherwise the whole table must tell."""
    try:
        table = without_lone_numbers(find_table(rows, options.name))
    except BayesHRVError:
        return None
    if not np.all(np.diff(table.lines) > 0):  # a line holds several values
        return None
    require_one_subject(table, options.name)
    refusals = []

    def read() -> Recording:
        try:
            return read_beats(table, options)
        except BayesHRVError as refusal:
            refusals.append(refusal)
            raise

    try:
        found = beats_or_ecg_in(table, read, options)
    except BayesHRVError as error:
        if error in refusals:
            return None
        raise
    return (found, int(table.lines[0])) if isinstance(found, TableSignal) else None


def read_long_text(file: SignalFile, options: Options) -> Recording | None:
    try:
        lines = list(filled_lines(first_lines(file)))
    except BayesHRVError:
        return None
    separator = find_separator([line for _, line in lines])
    found = ecg_in_first_rows(split_lines(lines, separator, options.name), options)
    if found is None:
        return None
    ecg, first_line = found
    span, warnings = span_of([ecg], first_line, separator), list[str]()
    _, arrays, numbers = next(read_spans(file, [span], options.name, warnings))
    return ecg.read(arrays, numbers, options, [source_note(ecg)], warnings)
