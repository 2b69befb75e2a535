"""The parts from which a family is written. docs/own-family.md shows how they fit together."""

import warnings

import lazy_loader

with warnings.catch_warnings(action="ignore", category=EncodingWarning):  # the stub is ASCII
    __getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
