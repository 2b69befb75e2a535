"""MATLAB files: the numbers and strings in their variables, structs and cells, by their paths."""

import io
import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NoReturn

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io import mat_format
from bayeshrv.io.ecg.exports import read_exported
from bayeshrv.io.mat_format import Budget
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import damaged, failing_as
from bayeshrv.io.variables import read_variables
from bayeshrv.recording import Recording

_MOST_STRINGS, _LONGEST_STRING = 100_000, 200


def _is_number(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"


def _strings(characters: np.ndarray) -> np.ndarray:
    """The rows of a character matrix, which MATLAB pads to one length."""
    rows = np.atleast_2d(characters)[:_MOST_STRINGS, :_LONGEST_STRING]
    return np.array(["".join(row.ravel()[:_LONGEST_STRING]).strip() for row in rows], object)


def _arrays(value: Any, path: str) -> Iterator[tuple[str, np.ndarray]]:
    """Structs are dicts or record arrays here, and cells are arrays of objects."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _arrays(inner, f"{path}.{field}" if path else field)
    elif not isinstance(value, np.ndarray) or type(value).__name__.startswith("MatlabOpaque"):
        return
    elif value.dtype.names:
        yield from _arrays({field: value[field] for field in value.dtype.names}, path)
    elif value.dtype.kind in "iuf":
        yield path, np.squeeze(np.asarray(value))
    elif value.dtype.kind == "U":
        yield path, _strings(value)
    elif value.dtype.kind == "O":
        items = list(value.ravel(order="F"))
        if items[1:] and all(isinstance(x, np.ndarray) and x.dtype.kind == "U" for x in items):
            yield path, np.array(["".join(_strings(item)) for item in items], object)
            return
        if items and all(map(_is_number, items)):  # a number in each cell, or in each struct
            yield path, np.squeeze(np.reshape([x.item() for x in items], value.shape, order="F"))
            return
        for number, item in enumerate(items, 1):
            yield from _arrays(item, path if len(items) == 1 else f"{path}{{{number}}}")


def _load_with_scipy(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    loaded = loadmat(io.BytesIO(data), chars_as_strings=False)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _load_node(node: Any, budget: Budget, depth: int) -> Any:
    """An HDF5 group or dataset as SciPy would give it. Nothing outside the file is followed."""
    import h5py

    budget.spend(n_arrays=1, depth=depth)
    if any(f"MATLAB_{mark}" in node.attrs for mark in ("sparse", "empty", "object_decode")):
        return None
    if isinstance(node, h5py.Group):
        return {
            key: _load_node(node[key], budget, depth + 1)
            for key in node
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink)
        }
    if node.external or node.is_virtual:
        return None
    is_cell = h5py.check_ref_dtype(node.dtype) is not None
    if not is_cell and node.dtype.kind not in "iuf":
        return None
    size = max(node.size, math.prod(node.chunks or ()))
    budget.spend(n_bytes=size * node.dtype.itemsize)
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.asarray(node[()], np.uint16).astype(np.uint32).view("U1").T
    if not is_cell:
        return np.asarray(node[()]).T  # MATLAB stores columns first
    # Checked on a copy before allocating, since each cell is counted again as it is loaded.
    Budget(budget.name, n_arrays=budget.n_arrays).spend(n_arrays=node.size)
    cells = np.empty(node.shape, object)
    for place, reference in np.ndenumerate(node[()]):
        cells[place] = _load_node(node.file[reference], budget, depth + 1)
    return cells.T


def _load(data: bytes, name: str) -> dict[str, Any]:
    version, budget = mat_format.version(data), Budget(name)
    if version == "7.3":
        import h5py

        with h5py.File(io.BytesIO(data), "r") as file:
            return _load_node(file, budget, 0)
    (mat_format.check_v4 if version == "4" else mat_format.check_v5)(data, budget)
    return _load_with_scipy(data)


def _ask_for_header(name: str) -> NoReturn:
    raise BayesHRVError(
        f"{name}: this holds the signals of a WFDB record in MATLAB's format. Put its header "
        "beside it, or give the ECG's --channel and --rate."
    )


def read_matlab(data: bytes, options: Options) -> Recording:
    with (
        failing_as(damaged("MATLAB", options.name), Exception),  # SciPy and h5py raise many kinds
        warnings.catch_warnings(action="ignore"),  # about names that repeat
    ):
        variables = dict(_arrays(_load(data, options.name), ""))
    if exported := read_exported(variables, options):
        return exported
    variables = {path: array for path, array in variables.items() if array.dtype != object}
    # WFDB's wfdb2mat writes a record's signals as one matrix of 16-bit integers called "val".
    if list(variables) == ["val"] and variables["val"].dtype.kind == "i" and not options.column:
        return read_variables(variables, "MATLAB", options, partial(_ask_for_header, options.name))
    return read_variables(variables, "MATLAB", options)
