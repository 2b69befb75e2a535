"""The five signals of a recording, and their counts per bin and block of time."""

from bayeshrv.signals.derive import make_signal
from bayeshrv.signals.histogram import Histogram, make_histogram
from bayeshrv.signals.signal import SIGNALS, UNITS, Signal

__all__ = ["SIGNALS", "UNITS", "Histogram", "Signal", "make_histogram", "make_signal"]
