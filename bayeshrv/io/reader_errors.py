"""The errors that all readers share: a size limit is exceeded, or the file is damaged."""

from collections.abc import Iterator
from contextlib import contextmanager

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import assemble

MAX_VALUES = 18_000_000


def check_limit(count: int, limit: int, what: str, name: str) -> None:
    if count > limit:
        raise BayesHRVError(
            f"{name}: over the limit of {limit:,} {what}. Split it, or export the intervals alone."
        )


def check_intervals(count: int, name: str) -> None:
    check_limit(count, assemble.MAX_INTERVALS, "intervals", name)


def check_values(count: int, name: str) -> None:
    check_limit(count, MAX_VALUES, "values in one table", name)


def damaged(kind: str, name: str) -> BayesHRVError:
    return BayesHRVError(f"{name}: a damaged or cut-off {kind} file. Export it again.")


@contextmanager
def failing_as(error: BayesHRVError, *kinds: type[Exception]) -> Iterator[None]:
    """Raise `error` in place of a parser's exceptions of these `kinds`. Our own pass through."""
    try:
        yield
    except BayesHRVError:
        raise
    except kinds as cause:
        raise error from cause
