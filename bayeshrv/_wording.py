"""Lists and numbers in messages."""

from collections.abc import Iterable
from math import floor, isnan, log10


def list_first_few(names: Iterable[object]) -> str:
    """The first five names."""
    names = list(names)
    return ", ".join(map(str, names[:5])) + (", ..." if len(names) > 5 else "")


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def listed(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def number(value: float) -> str:
    """About three digits, and never an exponent."""
    size = abs(value)
    if not size > 1e-9:
        return "" if isnan(value) else "0"
    decimals = 0 if size >= 99.95 else 1 if size >= 9.995 else max(2, 1 - floor(log10(size)))
    return f"{value:,.{decimals}f}"


def two_digits(value: float) -> str:
    """To two significant digits, so that 123 is 120 and not 1.2e+02."""
    return f"{float(f'{value:.2g}'):g}"
