"""Sassi's mixture of zero-mean Gaussians, built from block RMSSD with nothing fitted."""

from numbers import Integral

import numpy as np

from bayeshrv.classical.greedy_em import GaussianMixture
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording
from bayeshrv.signals import Signal, make_signal


def _increments(data: Signal | Recording) -> Signal:
    signal = make_signal(data, "increments") if isinstance(data, Recording) else data
    if not isinstance(signal, Signal) or signal.kind != "increments":
        raise BayesHRVError(
            "The RMSSD mixture describes increments. "
            'Pass a recording, or make_signal(recording, "increments").'
        )
    return signal


def rmssd_mixture(data: Signal | Recording, *, block: int = 500, bins: int = 5) -> GaussianMixture:
    """The mixture sum_k weight[k] Normal(0, sigma[k]^2) of a recording's increments, in ms.

    The RMSSD of each whole `block` of increments goes into a histogram of `bins` equal bins. The
    centres of the occupied bins are the SDs, and their relative counts are the weights. The fewer
    than `block` increments at the end are not used.
    """
    signal = _increments(data)
    for name, value in (("block", block), ("bins", bins)):
        if not isinstance(value, Integral) or value < 1:
            raise BayesHRVError(f"{name} is {value!r}. Give a whole number of at least 1.")
    n_blocks = signal.values.size // block
    if not n_blocks:
        raise BayesHRVError(
            f"{signal.record}: {signal.values.size} increments do not fill one block of {block}. "
            "Use a longer recording or a shorter block."
        )
    blocks = signal.values[: n_blocks * block].reshape(n_blocks, block)
    rmssd = np.sqrt((blocks**2).mean(axis=1))
    if not rmssd.any():
        raise BayesHRVError(
            f"{signal.record}: the intervals are constant, so RMSSD is zero. "
            "Check that the file holds measured beat intervals."
        )
    if np.ptp(rmssd) <= 1e-9 * rmssd.max():  # no range to divide into bins
        return GaussianMixture(np.ones(1), np.zeros(1), rmssd[:1])
    counts, edges = np.histogram(rmssd, bins=bins)
    sigma = ((edges[:-1] + edges[1:]) / 2)[counts > 0]
    return GaussianMixture(counts[counts > 0] / n_blocks, np.zeros(sigma.size), sigma)
