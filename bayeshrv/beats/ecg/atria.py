"""What the P wave says of a beat whose QRS complex is usual.

An atrial ectopic beat is conducted like a sinus one, but its P wave has another shape or hides in
the T wave. Where P waves are lost in noise, both accounts predict the same, and nothing is learnt.
"""

import numpy as np
from scipy.ndimage import percentile_filter

from bayeshrv.beats.ecg.templates import cut
from bayeshrv.beats.ecg.trace import samples

_BEFORE_R = np.arange(-samples(0.24), -samples(0.06) + 1)
_LINE = np.linalg.qr(np.vander(_BEFORE_R, 2))[0]
_SCATTER = 0.45  # of the log distance from the median P wave, under either account
# The log ratio is held within these, because one noisy P wave must not overrule the timing.
_LEAST, _MOST = -3.0, 2.0


def p_waves(wave: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The signal before each R peak, less its level and slope."""
    windows = cut(wave, peaks, _BEFORE_R)
    return windows - windows @ _LINE @ _LINE.T


def unlike(waves: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The distance from the `usual` P wave, as a share of its size. No wave at all is at 1."""
    return np.linalg.norm(waves - usual, axis=-1) / (np.linalg.norm(usual) + 1e-30) + 1e-3


def atrial_ratio(wave: np.ndarray, peaks: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """How much likelier each beat's P wave is if the beat is ectopic than if it is sinus."""
    waves, rr = p_waves(wave, peaks), np.diff(peaks, prepend=peaks[0])
    unhurried = (odd < 0.5) & (rr >= 0.95 * np.median(rr))
    if not unhurried.any():
        return np.ones(peaks.size)
    distance = unlike(waves, np.median(waves[unhurried], axis=0))
    # A change that lasts is no evidence: on standing up, the P wave turns and meets the T wave.
    lasting = percentile_filter(distance, 30, 9, mode="mirror")
    usual = np.maximum(percentile_filter(distance, 40, 61, mode="mirror"), lasting)
    as_sinus, as_ectopic = (np.log(distance / mean) ** 2 for mean in (usual, np.hypot(usual, 1)))
    log_ratio = np.clip((as_sinus - as_ectopic) / (2 * _SCATTER**2), _LEAST, _MOST)
    return np.exp((1 - odd) * log_ratio)
