"""Bayesian models of heartbeat (RR) interval distributions. A research tool, not a medical device.

The names of __init__.pyi load on first use, so that reading a file does not import PyMC.
"""

import warnings

import lazy_loader

from bayeshrv._cache_folder import ensure_cache_folder

ensure_cache_folder()
with warnings.catch_warnings(action="ignore", category=EncodingWarning):  # the stub is ASCII
    __getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
