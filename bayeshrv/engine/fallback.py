"""Saying that a fast path, which leans on a library's insides, has given way to the public one."""

import warnings

from bayeshrv.errors import BayesHRVWarning

_announced: set[str] = set()


def announce_fallback(library: str, error: Exception) -> None:
    """Warn once in each process."""
    if library not in _announced:
        _announced.add(library)
        warnings.warn(
            f"This version of {library} does not fit bayeshrv's fast path "
            f"({type(error).__name__}: {str(error)[:200]}), so its public interface is used. "
            "Results are as right, but come more slowly. A newer bayeshrv may mend that.",
            BayesHRVWarning,
            stacklevel=2,
        )
