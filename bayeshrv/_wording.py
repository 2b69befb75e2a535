"""Lists in messages."""

from collections.abc import Iterable


def list_first_few(names: Iterable[object]) -> str:
    """The first five names."""
    names = list(names)
    return ", ".join(map(str, names[:5])) + (", ..." if len(names) > 5 else "")
