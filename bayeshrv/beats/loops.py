"""Compiling the few loops that NumPy cannot express."""

from collections.abc import Callable
from functools import cache


@cache
def compiled(loop: Callable[..., None]) -> Callable[..., None]:
    """The loop in machine code. Numba is imported here, so that reading a file does not load it."""
    import numba

    try:
        return numba.njit(loop, cache=True, nogil=True)
    except RuntimeError:  # there is no folder in which Numba could keep the result
        return numba.njit(loop, nogil=True)
