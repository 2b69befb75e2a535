"""Sassi's mixture of zero-mean Gaussians, built from block RMSSD with nothing fitted."""

import numpy as np

from bayeshrv.errors import BayesHRVError, require_count
from bayeshrv.families.mixture.greedy_em import GaussianMixture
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


def rmssd_levels(rmssd: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The counts and centres of the blocks' RMSSD in equal bins."""
    counts, edges = np.histogram(rmssd, bins=bins)
    return counts, (edges[:-1] + edges[1:]) / 2


def rmssd_mixture(data: Signal | Recording, *, block: int = 500, bins: int = 5) -> GaussianMixture:
    """The mixture sum_k weight[k] Normal(0, sigma[k]^2) of a recording's increments, in ms.

    The RMSSD of each whole `block` of increments goes into a histogram of `bins` equal bins. The
    centres of the occupied bins are the SDs, and their relative counts are the weights. The fewer
    than `block` increments at the end are not used.
    """
    signal = _increments(data)
    require_count("block", block, 1)
    require_count("bins", bins, 1)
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
    counts, centres = rmssd_levels(rmssd, bins)
    sigma = centres[counts > 0]
    return GaussianMixture(counts[counts > 0] / n_blocks, np.zeros(sigma.size), sigma)
