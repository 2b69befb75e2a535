"""Sample entropy (Richman and Moorman 2000), for templates of two and a tolerance of 0.2 SD."""

import numpy as np
from scipy.special import ndtri

from bayeshrv.beats.loops import run_loop
from bayeshrv.conventional.series import Series
from bayeshrv.conventional.uncertainty import Estimate, Positive, relative_influence

FEWEST_TEMPLATES = 100
MOST_TEMPLATES = 200_000  # the work grows with the square, so beyond this every k-th is taken
_TOLERANCE = 0.2
_FEW_FOR_NUMPY = 500


def _count_in_order(
    second: np.ndarray,
    third: np.ndarray,
    ends: np.ndarray,
    tolerance: float,
    two: np.ndarray,
    three: np.ndarray,
) -> None:
    """The templates are sorted by their first value, which matches up to `ends`."""
    for i in range(second.size):
        near = slice(i + 1, ends[i])
        seconds, thirds, twos, threes = second[near], third[near], two[near], three[near]
        own_second, own_third, own_two, own_three = second[i], third[i], 0, 0
        for j in range(seconds.size):
            short = abs(seconds[j] - own_second) <= tolerance
            long = short & (abs(thirds[j] - own_third) <= tolerance)
            twos[j] += short
            threes[j] += long
            own_two += short
            own_three += long
        two[i] += own_two
        three[i] += own_three


def _matches(templates: np.ndarray, tolerance: float) -> np.ndarray:
    """For each template, how many others match it for two beats, and for three."""
    if len(templates) <= _FEW_FOR_NUMPY:  # five minutes need not wait for Numba to load
        close = [abs(column[:, None] - column) <= tolerance for column in templates.T]
        return np.logical_and.accumulate(close)[1:].sum(axis=2) - 1
    order = np.argsort(templates[:, 0], kind="stable")
    first, second, third = np.ascontiguousarray(templates[order].T)
    ends, counts = (
        np.searchsorted(first, first + tolerance, "right"),
        np.zeros((2, order.size), int),
    )
    pairs = int((ends - np.arange(ends.size)).sum())
    run_loop(_count_in_order, second, third, ends, tolerance, *counts, work=8 * pairs)
    return counts[:, np.argsort(order)]


def sample_entropy(series: Series) -> Estimate | str:
    starts = np.flatnonzero(series.follows[1:-1] & series.follows[2:])
    if starts.size < FEWEST_TEMPLATES:
        return (
            f"It needs {FEWEST_TEMPLATES} runs of three successive NN intervals, and there are "
            f"{starts.size}."
        )
    values, starts = series.values, starts[:: -(-starts.size // MOST_TEMPLATES)]
    if (sd := float(values.std(ddof=1))) < 1e-6:
        return "The intervals do not vary."
    two, three = _matches(values[starts[:, None] + np.arange(3)], _TOLERANCE * sd)
    if not three.any():
        return "No two runs of three intervals match. It needs a longer recording."
    go_on = three.sum() / two.sum()
    if go_on == 1:
        return Positive(0.0, np.zeros(starts.size))
    # The tolerance is itself estimated. Its effect is taken to be that on a Gaussian.
    z = ndtri((1 + go_on) / 2)
    elasticity = np.sqrt(2 / np.pi) * z * np.exp(-(z**2) / 2) / go_on
    on_sd = relative_influence((values[starts] - values.mean()) ** 2) / 2
    influence = 2 * (two / two.sum() - three / three.sum()) - elasticity * on_sd
    entropy = float(-np.log(go_on))
    return Positive(entropy, influence / entropy)
