"""The scaled forward-backward algorithm of a hidden Markov model (Rabiner 1989).

With the transition matrix A and the density b_t(j) of observation t in state j:

    alpha_t(j) = c_t b_t(j) sum_i alpha_{t-1}(i) A_ij     where c_t makes alpha_t sum to 1
    beta_t(i)  = c_{t+1} sum_j A_ij b_{t+1}(j) beta_{t+1}(j)

The posterior of state j at t is alpha_t(j) beta_t(j). The expected number of transitions from i to
j is the sum over t of c_t alpha_{t-1}(i) A_ij b_t(j) beta_t(j).
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bayeshrv.beats.loops import run_loop


def _recursion(
    density: np.ndarray,
    restart: np.ndarray,
    start: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    probability: np.ndarray,
    posterior: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Over the nonzero transitions only, in plain loops that Numba compiles in about a second."""
    n, states = density.shape
    norm, ahead, behind = np.empty(n), np.empty(states), np.ones(states)
    for t in range(n):
        restarts = t == 0 or restart[t]
        for k in range(states):
            ahead[k] = start[k] if restarts else 0.0
        if not restarts:
            for m in range(probability.size):
                ahead[target[m]] += posterior[t - 1, source[m]] * probability[m]
        total = 0.0
        for k in range(states):
            ahead[k] *= density[t, k]
            total += ahead[k]
        norm[t] = 1 / total
        for k in range(states):
            posterior[t, k] = ahead[k] * norm[t]
    for t in range(n - 1, -1, -1):
        restarts = t == 0 or restart[t]
        for k in range(states):
            posterior[t, k] *= behind[k]
            ahead[k] = behind[k] * density[t, k] * norm[t]
            behind[k] = 1.0 if restarts else 0.0
        if not restarts:
            for m in range(probability.size):
                flow = probability[m] * ahead[target[m]]
                behind[source[m]] += flow
                counts[m] += posterior[t - 1, source[m]] * flow


def forward_backward(
    density: np.ndarray, transition: np.ndarray, start: np.ndarray, restart: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each step's posterior over the states, and the expected number of each transition.

    `density` is (step, state), and must be positive for a state that every other can reach.
    `transition` is (from, to). The chain begins afresh from `start` wherever `restart` is set.
    """
    source, target = (np.array(index, dtype=np.uint32) for index in np.nonzero(transition))
    density = np.require(density, float, ["C", "W"])
    posterior, counts = np.empty_like(density), np.zeros(source.size)
    run_loop(
        _recursion,
        density,
        np.array(restart, dtype=bool),
        np.array(start, dtype=float),
        source,
        target,
        np.array(transition[source, target], dtype=float),
        posterior,
        counts,
        work=4 * (len(density) * source.size + density.size),
    )
    matrix = np.zeros(transition.shape)
    matrix[source, target] = counts
    return posterior, matrix


def overlapping_parts(size: int, most: int, overlap: int) -> Iterator[tuple[slice, slice, slice]]:
    """Slices that cut a long sequence into equal parts, each with an `overlap` on both sides.

    For each part: its place in the whole, the padded part's, and its place in the padded part.
    """
    edges = np.linspace(0, size, -(-size // most) + 1).astype(int)
    for first, last in pairwise(edges):
        start = max(first - overlap, 0)
        yield slice(first, last), slice(start, last + overlap), slice(first - start, last - start)
