"""The forward-backward recursion of a hidden Markov chain (Rabiner 1989)."""

import numpy as np

from bayeshrv.beats.loops import run_loop


def _recursion(
    density: np.ndarray,
    restart: np.ndarray,
    start: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    chance: np.ndarray,
    posterior: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Plain loops over the possible moves, which Numba compiles in about a second."""
    n, states = density.shape
    norm, ahead, behind = np.empty(n), np.empty(states), np.ones(states)
    for t in range(n):
        fresh = t == 0 or restart[t]
        for k in range(states):
            ahead[k] = start[k] if fresh else 0.0
        if not fresh:
            for m in range(chance.size):
                ahead[target[m]] += posterior[t - 1, source[m]] * chance[m]
        total = 0.0
        for k in range(states):
            ahead[k] *= density[t, k]
            total += ahead[k]
        norm[t] = 1 / total
        for k in range(states):
            posterior[t, k] = ahead[k] * norm[t]
    for t in range(n - 1, -1, -1):
        fresh = t == 0 or restart[t]
        for k in range(states):
            posterior[t, k] *= behind[k]
            ahead[k] = behind[k] * density[t, k] * norm[t]
            behind[k] = 1.0 if fresh else 0.0
        if not fresh:
            for m in range(chance.size):
                flow = chance[m] * ahead[target[m]]
                behind[source[m]] += flow
                moves[m] += posterior[t - 1, source[m]] * flow


def forward_backward(
    density: np.ndarray, transition: np.ndarray, start: np.ndarray, restart: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each step's posterior over the states, and the expected number of each move.

    `density` is (step, state), and must be positive for a state that every other can reach.
    `transition` is (from, to). The chain begins afresh from `start` wherever `restart` is set.
    """
    source, target = (np.array(index, dtype=np.uint32) for index in np.nonzero(transition))
    density = np.require(density, float, ["C", "W"])
    posterior, moves = np.empty_like(density), np.zeros(source.size)
    run_loop(
        _recursion,
        density,
        np.array(restart, dtype=bool),
        np.array(start, dtype=float),
        source,
        target,
        np.array(transition[source, target], dtype=float),
        posterior,
        moves,
        work=4 * (len(density) * source.size + density.size),
    )
    counts = np.zeros(transition.shape)
    counts[source, target] = moves
    return posterior, counts
