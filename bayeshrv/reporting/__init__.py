"""The self-contained HTML report on one recording."""

from bayeshrv.reporting.page import report

__all__ = ["report"]
