"""Progress of long work, on standard error."""

import sys
from collections.abc import Iterator, Sequence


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
