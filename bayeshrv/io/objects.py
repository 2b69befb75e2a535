"""Arrays, pandas objects and NeuroKit2's peaks, in memory or as .npy."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import check_size
from bayeshrv.io.ecg.arrays import read_arrays, read_frame_columns
from bayeshrv.io.ecg.long_table import LONG_ROWS, ecg_in_first_rows
from bayeshrv.io.ecg.peak_flags import names_peaks
from bayeshrv.io.ecg.sampled import TableSignal, check_length
from bayeshrv.io.ecg.text_stream import HEAD_ROWS
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import failing_as
from bayeshrv.io.table.cells import Row, cell_text
from bayeshrv.io.table.column import names_pulse_intervals
from bayeshrv.io.table.layout import check_rows
from bayeshrv.io.table.series import read_rows
from bayeshrv.recording import Recording, cautions
from bayeshrv.recording.assemble import as_samples, as_series, from_beats, from_intervals, is_rising
from bayeshrv.recording.core import assembled
from bayeshrv.recording.plausibility import doubt_about, settle

_PEAK_KEYS = ("ECG_R_Peaks", "PPG_Peaks")


def read_npy(data: bytes, options: Options) -> Recording:
    stream, npy = io.BytesIO(data), np.lib.format
    unreadable = BayesHRVError(
        f"{options.name}: a damaged .npy file, or one that holds pickled objects. "
        "Save a plain array of numbers."
    )
    with failing_as(unreadable, Exception):  # NumPy parses the header as Python code
        is_v1 = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_v1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        check_size(math.prod(shape) * max(dtype.itemsize, 1), options.name)
        array = np.load(io.BytesIO(data), allow_pickle=False)
    return read_object(array, options)


def read_device_intervals(values: Any, kind: str, options: Options, **details: Any) -> Recording:
    """Intervals in ms from a format that holds nothing else, so their plausibility is not judged.

    `details` are passed to `from_intervals`.
    """
    series = as_series(values, options.name)
    if not series.size:
        raise BayesHRVError(
            f"{options.name}: this {kind} file holds no RR intervals. "
            "Turn on RR (HRV) logging on the device, and record again."
        )
    fields = from_intervals(
        series, name=options.name, unit=options.unit or "ms", rate=options.rate, **details
    )
    return assembled(fields, f"{kind}.")


def _peaks(info: Mapping[str, Any], options: Options) -> Recording:
    if (key := next((key for key in _PEAK_KEYS if key in info), None)) is None:
        raise BayesHRVError(
            f"{options.name}: no {' or '.join(_PEAK_KEYS)} entry. Pass the intervals."
        )
    times, rate = as_series(info[key], options.name), options.rate or info.get("sampling_rate")
    fields = from_beats(times, name=options.name, unit="samples", rate=rate)
    if names_pulse_intervals(key):
        fields["reading_warnings"] += (cautions.PULSE_INTERVALS,)
    return assembled(fields, "NeuroKit2 peaks.")


def _as_rows(rows: Iterable[Iterable[Any]], first: int) -> Iterator[Row]:
    return ((line, list(map(cell_text, row))) for line, row in enumerate(rows, first))


def _frame_rows(frame: Any) -> Iterator[Row]:
    return _as_rows(chain([frame.columns], frame.itertuples(index=False, name=None)), 0)


def ecg_in_frame(frame: Any, options: Options) -> TableSignal | None:
    """The columns of an ECG, if the first rows of a long data frame show one."""
    found = ecg_in_first_rows(_frame_rows(frame.iloc[:HEAD_ROWS]), options)
    return found[0] if found else None


def _frame(frame: Any, options: Options) -> Recording:
    frame = frame.reset_index(allow_duplicates=True)
    peaks = [title for title in frame.columns if names_peaks(str(title))]
    frame = frame.astype(dict.fromkeys(frame[peaks].select_dtypes(bool), "int8"))
    if (peaks or len(frame) > LONG_ROWS) and (found := ecg_in_frame(frame, options)):
        check_length(len(frame), options.name)
        return read_frame_columns(found, {k: frame.iloc[:, k - 1] for k in found.columns}, options)
    check_rows(len(frame), frame.size, options.name)
    return read_rows(_frame_rows(frame), options)


def _matrix(table: np.ndarray, options: Options) -> Recording:
    is_long = len(table) > LONG_ROWS and table.dtype.kind in "iuf"
    if is_long and (found := ecg_in_first_rows(_as_rows(table[:HEAD_ROWS], 1), options)):
        check_length(len(table), options.name)
        import pandas as pd

        columns = {k: pd.Series(table[:, k - 1]) for k in found[0].columns}
        return read_frame_columns(found[0], columns, options)
    check_rows(len(table), table.size, options.name)
    return read_rows(_as_rows(table, 1), options)


def _series(source: Any, options: Options) -> Recording:
    series = as_series(source, options.name)
    rising = is_rising(series)
    assemble = from_beats if rising else from_intervals
    doubt = doubt_about(np.diff(series) if rising else series)
    # Unless the values rise, a rate may be a waveform's, and is no sign that they are beats.
    insisted = bool(options.unit or (options.rate and rising))
    warnings = settle(doubt, options.name, "the series", insisted=insisted, flags="--unit")
    fields = assemble(series, name=options.name, unit=options.unit, rate=options.rate)
    fields["reading_warnings"] += warnings
    return assembled(fields, "Rising values: beat times." if rising else "Intervals.")


def _as_signal(source: Any, name: str) -> list[tuple[str, np.ndarray]]:
    try:
        return [("", as_samples(source, name))]
    except (TypeError, ValueError):
        return []


def read_object(source: Any, options: Options) -> Recording:
    if isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], Mapping):
        source = source[1]  # NeuroKit2 returns (signals, info)
    if isinstance(source, Mapping):
        return _peaks(source, options)
    if hasattr(source, "reset_index"):
        return _frame(source, options)
    if isinstance(source, np.ndarray) and np.squeeze(source).ndim == 2:
        table = np.squeeze(source)
        return _matrix(table.T if table.shape[1] > table.shape[0] else table, options)
    if options.unit:
        return _series(source, options)
    signal, beats = partial(_as_signal, source, options.name), partial(_series, source, options)
    return read_arrays(signal, beats, options)
