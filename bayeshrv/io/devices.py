"""What the readers of devices' own formats share: their limits, refusals and assembly."""

import re
from collections.abc import Iterator
from typing import Any

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording, assemble
from bayeshrv.recording.core import assembled

_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|\Z)")


def check_limit(count: int, limit: int, what: str, name: str) -> None:
    if count > limit:
        raise BayesHRVError(
            f"{name}: over the limit of {limit:,} {what}. Split it, or export the intervals alone."
        )


def check_intervals(count: int, name: str) -> None:
    check_limit(count, assemble.MAX_INTERVALS, "intervals", name)


def damaged(kind: str, name: str) -> BayesHRVError:
    return BayesHRVError(f"{name}: a damaged or cut-off {kind} file. Export it again.")


def numbered_lines(text: str, name: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, one at a time, once their number is known to be in bounds."""
    n_lines = text.count("\n") or text.count("\r")
    check_limit(n_lines, assemble.MAX_INTERVALS + assemble.MAX_INTERVALS // 100, "lines", name)
    lines = enumerate((match[1] for match in _LINE.finditer(text)), 1)
    return ((number, line) for number, line in lines if line.strip())


def split_words(text: str, name: str) -> list[str]:
    words = text.split(maxsplit=assemble.MAX_INTERVALS)
    check_intervals(len(words), name)
    return words


def from_milliseconds(values: Any, kind: str, options: Options, **details: Any) -> Recording:
    """A device's intervals. `details` are those of `assemble.from_intervals`."""
    series = assemble.as_series(values, options.name)
    if not series.size:
        raise BayesHRVError(
            f"{options.name}: this {kind} file holds no RR intervals. "
            "Turn on RR (HRV) logging on the device, and record again."
        )
    fields = assemble.from_intervals(
        series, name=options.name, unit=options.unit or "ms", rate=options.rate, **details
    )
    return assembled(fields, f"{kind}.")
