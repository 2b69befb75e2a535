"""Any arrays as one vector, so that every density has one signature whatever its data.

The vector opens with the start, rows and columns of each array, and goes on with their values.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def pack(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Vectors and matrices, in the order of the example that the density was compiled with."""
    arrays = list(arrays)
    starts = 3 * len(arrays) + np.cumsum([0, *(array.size for array in arrays[:-1])])
    header = [(start, *array.shape, 1)[:3] for start, array in zip(starts, arrays, strict=True)]
    return np.concatenate([np.ravel(header), *(array.ravel() for array in arrays)], dtype=float)


def unpack(packed: Any, example: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The arrays of a symbolic vector. `example` gives their names, types and numbers of axes."""
    header, arrays = packed[: 3 * len(example)].astype("int64"), {}
    for k, (name, like) in enumerate(example.items()):
        start, rows, columns = (header[3 * k + i] for i in range(3))
        size = rows * columns if like.ndim == 2 else rows
        values = packed[start : start + size].astype(like.dtype.name)
        arrays[name] = values.reshape((rows, columns)) if like.ndim == 2 else values
    return arrays
