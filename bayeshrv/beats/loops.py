"""Running the few loops that NumPy cannot express."""

from collections.abc import Callable
from functools import cache
from typing import Any

# Python does so many simple operations in the time that Numba takes to start and load a loop.
_WORTH_COMPILING = 1_000_000
_work_done = 0


@cache
def compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """The loop in machine code. Numba is imported here, so that reading a file does not load it.

    Division by zero gives infinity or NaN, as in NumPy, which a sampler takes for a divergence.
    """
    import numba

    try:
        return numba.njit(loop, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # there is no folder in which Numba could keep the result
        return numba.njit(loop, nogil=True, error_model="numpy")


def run_loop(loop: Callable[..., None], *arguments: Any, work: int) -> None:
    """Run it in Python while this process has asked for little `work`, and later in machine code.

    Five minutes of beats then need no compiler. Both ways give the same bits.
    """
    global _work_done
    _work_done += work
    (compiled(loop) if _work_done > _WORTH_COMPILING else loop)(*arguments)
