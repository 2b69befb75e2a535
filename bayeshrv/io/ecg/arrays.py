"""An ECG among arrays of numbers, which need not pass through text as a table's cells do."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from bayeshrv.io.ecg.columns import beats_or_ecg, source_note
from bayeshrv.io.ecg.sampled import TableSignal, check_length
from bayeshrv.io.ecg.signal_file import as_floats
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import cell_text, parse_clock, parse_numbers
from bayeshrv.io.table.column import BLANK, OTHER, Column
from bayeshrv.io.table.evidence import doubt_of_sampling
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.recording import Recording
from bayeshrv.recording.plausibility import settle

_JUDGED_VALUES, _MOST_COLUMNS = 2_000_000, 200


def _first_rows(arrays: list[tuple[str, np.ndarray]]) -> ParsedTable:
    n_rows = min(arrays[0][1].size, _JUDGED_VALUES // len(arrays)) if arrays else 0
    columns = []
    for number, (title, array) in enumerate(arrays, 1):
        values = np.asarray(array[:n_rows], float)
        values = np.where(np.abs(values) < 1e100, values, np.nan)
        codes = np.where(np.isnan(values), BLANK, OTHER).astype(np.int16)
        columns.append(Column(number, title, values, codes, [], False))
    return ParsedTable(columns, np.arange(1, n_rows + 1), [])


def read_arrays(
    get_arrays: Callable[[], list[tuple[str, np.ndarray]]],
    read_beats: Callable[[], Recording],
    options: Options,
    *notes: str,
    rate: float | None = None,
) -> Recording:
    """What `read_beats` gives, or else the beats of an ECG among titled vectors of one length."""
    arrays = cache(lambda: get_arrays()[:_MOST_COLUMNS])
    table = cache(lambda: _first_rows(arrays()))

    def read_unless_sampled() -> Recording:
        """`read_beats` sees one vector, and not the rate or the signals beside it."""
        recording = read_beats()
        is_among = bool(arrays()) and 0.5 < recording.n_intervals / arrays()[0][1].size <= 1
        if is_among and not (options.unit or recording.ecg):
            doubt = doubt_of_sampling(table(), rate)
            settle(doubt, options.name, "the series", insisted=False, flags="--column and --unit")
        return recording

    found = beats_or_ecg(read_unless_sampled, table, options, rate)
    if isinstance(found, Recording):
        return found
    check_length(arrays()[0][1].size, options.name)
    whole = {number: arrays()[number - 1][1] for number in found.columns}
    clocks = {k: as_floats(array) for k, array in whole.items() if k != found.column}
    return found.read(whole | clocks, None, options, notes)


def _numbers(series: Any, *, is_clock: bool) -> np.ndarray:
    import pandas as pd

    if series.dtype.kind == "M":
        series = series - series.min()
    if series.dtype.kind == "m":
        return series.dt.total_seconds().to_numpy(float)
    if pd.api.types.is_numeric_dtype(series):
        return series.to_numpy(float, na_value=np.nan)
    return (parse_clock if is_clock else parse_numbers)(list(map(cell_text, series)))


def read_frame_columns(
    found: TableSignal, columns: Mapping[int, Any], options: Options
) -> Recording:
    """The ECG that a data frame's first rows have shown, from its whole columns."""
    in_text = found.clock.column if found.clock and found.clock.is_text else None
    arrays = {k: _numbers(series, is_clock=k == in_text) for k, series in columns.items()}
    return found.read(arrays, None, options, [source_note(found)])
