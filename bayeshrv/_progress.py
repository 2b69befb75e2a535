"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

_QUIET_S = 10.0


def track[T](items: Sequence[T], description: str, *, show: bool = True) -> Iterator[T]:
    """Iterate with a progress bar on a terminal, or with at most ten plain lines elsewhere."""
    if not show:
        yield from items
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import track as bar

        yield from bar(items, escape(description), console=Console(stderr=True), transient=True)
    else:
        every = -(-len(items) // 10)
        for index, item in enumerate(items):
            if index % every == 0:
                print(f"{description}: {index + 1} of {len(items)}", file=sys.stderr, flush=True)
            yield item


def chains_progress(description: str) -> Callable[[Sequence[Any]], None]:
    """A callback for nutpie that prints a line every ten seconds, so a quick run prints none."""
    last = time.monotonic()

    def report(chains: Sequence[Any]) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= _QUIET_S:
            last = now
            done, total = (
                sum(getattr(c, f"{k}_draws") for c in chains) for k in ("finished", "total")
            )
            print(f"{description}: {done:,} of {total:,} draws", file=sys.stderr, flush=True)

    return report
