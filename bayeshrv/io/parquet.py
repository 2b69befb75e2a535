"""Parquet tables, whose footer declares their size before anything is unpacked."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import check_size
from bayeshrv.io.ecg.arrays import read_frame_columns
from bayeshrv.io.ecg.long_table import LONG_ROWS
from bayeshrv.io.ecg.sampled import check_length
from bayeshrv.io.ecg.text_stream import HEAD_ROWS
from bayeshrv.io.objects import ecg_in_frame, read_object
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals, check_values, damaged
from bayeshrv.recording import Recording

_MOST_COLUMNS = 200


def is_parquet(data: bytes) -> bool:
    """A title line may start with the same letters, but is followed by text."""
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


def _load(data: bytes, name: str) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    footer = pq.read_metadata(pa.BufferReader(data))
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    check_intervals(footer.num_rows - 1, name)
    check_size(sum(group.total_byte_size for group in groups), name)
    check_values(footer.num_rows * footer.num_columns, name)
    # Text stays dictionary-encoded, so that a long value in many rows is held once.
    leaves = [footer.schema.column(i) for i in range(footer.num_columns)]
    texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
    check_size(footer.num_rows * sum(max(leaf.length, 0) for leaf in leaves), name)
    if any(leaf.max_repetition_level for leaf in leaves):
        n_values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
        check_values(n_values, name)
    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read(use_threads=False)
    table.validate(full=True)
    frame = table.to_pandas(use_threads=False)
    for field in table.schema:
        if pa.types.is_nested(field.type):  # NumPy would print a long list with its middle cut out
            frame[field.name] = table[field.name].to_pylist()
    return frame


def _long_ecg(data: bytes, options: Options) -> Callable[[], Recording] | None:
    """Loads only the columns of an ECG and its clock, so the limits on a table do not apply."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    plain = (pa.types.is_integer, pa.types.is_floating, pa.types.is_temporal)
    names = file.schema_arrow.names
    is_plain = all(any(test(kind) for test in plain) for kind in file.schema_arrow.types)
    if file.metadata.num_rows <= LONG_ROWS or not is_plain or len(names) > _MOST_COLUMNS:
        return None
    head = next(file.iter_batches(HEAD_ROWS, use_threads=False))
    found = ecg_in_frame(head.to_pandas(ignore_metadata=True).reset_index(), options)
    if found is None:
        return None
    check_length(file.metadata.num_rows, options.name)
    # Column 1 is the index that `reset_index` added, so column k is the file's k - 1.
    found = replace(found, counter=None if found.counter == 1 else found.counter)
    columns = {
        k: file.read([names[k - 2]], use_threads=False).column(0).to_pandas() for k in found.columns
    }
    return partial(read_frame_columns, found, columns, options)


@contextmanager
def _own_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (BayesHRVError, ImportError, MemoryError):
        raise
    except Exception as error:  # Arrow and pandas raise many kinds
        raise damaged("Parquet", name) from error


def read_frame(data: bytes, name: str) -> Any:
    with _own_errors(name):
        return _load(data, name)


def read_parquet(data: bytes, options: Options) -> Recording:
    with _own_errors(options.name):
        read_ecg = _long_ecg(data, options)
    recording = read_ecg() if read_ecg else read_object(read_frame(data, options.name), options)
    return replace(recording, assumptions=("Parquet.", *recording.assumptions))
