"""WFDB annotations that mark each beat on several channels, of which one must be read."""

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.options import Options

_MOST = 0.7
_SIZEABLE = 0.2


def _repeats(main: np.ndarray, others: np.ndarray) -> bool:
    """Whether the other channels' beats come on top of the main one's, and do not fill its holes.

    Some detectors mark each beat once, on whichever channel showed it best. Those all count.
    """
    if main.size < 2:
        return False
    usual = np.median(np.diff(main))
    after = np.searchsorted(main, others).clip(1, main.size - 1)
    nearest = np.minimum(np.abs(main[after] - others), np.abs(others - main[after - 1]))
    if (nearest < 0.1 * usual).mean() > _MOST:
        return True
    inside_one_interval = main[after] - main[after - 1] < 1.5 * usual
    within = (others > main[0]) & (others < main[-1])
    return bool(
        others.size > _SIZEABLE * main.size and (inside_one_interval & within).mean() > _MOST
    )


def one_channel(
    samples: np.ndarray, channels: np.ndarray, beats: np.ndarray, options: Options
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which annotations to keep, and a warning if any go. Marks that are not beats all stay."""
    keep = np.ones(samples.size, bool)
    numbers, counts = np.unique(channels[beats], return_counts=True)
    if numbers.size < 2:
        return keep, ()
    chosen = numbers[counts.argmax()]
    on_main = channels[beats] == chosen
    if not _repeats(np.sort(samples[beats[on_main]]), samples[beats[~on_main]]):
        return keep, ()
    listed = ", ".join(map(str, numbers[:20]))
    if options.column is not None:
        if str(options.column).strip() not in map(str, numbers):
            raise BayesHRVError(
                f"{options.name}: no channel {options.column!r}. Give --column one of: {listed}."
            )
        chosen = int(options.column)
    keep[beats] = channels[beats] == chosen
    return keep, (
        f"Beats are annotated on channels {listed}. Channel {chosen} is used, and the "
        f"{(~keep).sum():,} beat(s) on the others are left out; --column chooses another.",
    )
