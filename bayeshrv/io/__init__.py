"""Files and Python objects to recordings."""

from bayeshrv.io.physionet import download
from bayeshrv.io.reading import read

__all__ = ["download", "read"]
