"""Synthetic recordings, each labelled as simulated."""

from bayeshrv.simulate.draws import from_fit, from_model
from bayeshrv.simulate.holter_day import holter
from bayeshrv.simulate.physiology import feedback, ipfm
from bayeshrv.simulate.recordings import add_ectopics, write

__all__ = ["add_ectopics", "feedback", "from_fit", "from_model", "holter", "ipfm", "write"]
