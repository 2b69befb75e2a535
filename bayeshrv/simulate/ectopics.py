"""Ectopic beats as Hagiwara et al. (2026) insert them."""

from dataclasses import replace

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording
from bayeshrv.simulate.output import generator, on_clock


def add_ectopics(recording: Recording, *, percent: float, seed: int = 0) -> Recording:
    """Stretch or shrink non-adjacent intervals by a quarter, and let the next make up for it.

    `percent` of the intervals change, in pairs. They stay on the clock, and get no label.
    """
    if not 0 <= percent <= 50:
        raise BayesHRVError(f"The share of ectopic beats is {percent!r} %. Give 0 to 50.")
    rng, rr_ms = generator(seed), recording.rr_ms.copy()
    possible = np.flatnonzero(~recording.gap_before[1:] & (rr_ms[1:] > 0.3 * rr_ms[:-1]))
    pairs = min(int(rr_ms.size * percent / 200), possible.size // 2)
    chosen = possible[
        np.sort(rng.choice(possible.size - pairs + 1, pairs, replace=False)) + np.arange(pairs)
    ]
    rate = recording.resolution_ms and 1000 / recording.resolution_ms
    change = on_clock(rr_ms[chosen] * rng.choice([-0.25, 0.25], pairs), rate)
    rr_ms[chosen] += change
    rr_ms[chosen + 1] -= change
    end_s = recording.end_s + np.bincount(chosen, change, rr_ms.size) / 1000
    return replace(recording, rr_ms=rr_ms, end_s=end_s, simulated=True, labelled=False)
