"""Which shapes are those of conducted beats, and how surely a beat has none of them.

The commonest shape need not be the sinus one, as in bigeminy, and a wide one may be, as in
bundle-branch block. So shapes are judged by how they behave: ectopic beats come early and in short
runs, while a change of posture or of conduction holds for many beats.
"""

import numpy as np
from scipy.ndimage import percentile_filter, uniform_filter1d
from scipy.special import expit

from bayeshrv.beats.ecg.templates import Shape

_SUSTAINED_BEATS, _SUSTAINED_SHARE = 31, 0.8
_NARROW = 0.9  # the share of the main shape's frequency above which another is no wider
_LEAST_DISTANCE, _SPREADS, _STEEPNESS = 0.3, 3.0, 10.0


def sinus_shapes(shapes: list[Shape], places: np.ndarray) -> list[Shape]:
    """The main shape first: the one that is common, narrow and not early. Then those that last."""
    best = np.argmax([shape.correlation for shape in shapes], axis=0)
    log_rr = np.log(np.diff(places))
    lateness = np.r_[0.0, log_rr[:-1] - log_rr[1:], 0.0].clip(-0.2, 0.2)

    def merit(k: int) -> float:
        own = best == k
        if not own.any():
            return -np.inf
        early = min(float(lateness[own].mean()), 0.0)
        return float(np.log(own.sum()) + 15 * early + 2 * np.log(shapes[k].frequency_hz))

    def lasts(k: int) -> bool:
        narrow = shapes[k].frequency_hz > _NARROW * shapes[main].frequency_hz
        beats = _SUSTAINED_BEATS // 3 if narrow else _SUSTAINED_BEATS
        share = uniform_filter1d(1.0 * (best == k), beats, mode="constant")
        return bool(share.max() >= _SUSTAINED_SHARE)

    main = max(range(len(shapes)), key=merit)
    return [shapes[main]] + [shape for k, shape in enumerate(shapes) if k != main and lasts(k)]


def oddness(correlation: np.ndarray) -> np.ndarray:
    """The probability that a beat was not conducted, from its best correlation with a sinus shape.

    The distance is the share of the complex's amplitude that the template leaves unexplained. It
    is set against that of the better beats nearby, which noise and breathing raise.
    """
    distance = np.sqrt(1 - correlation.clip(0, 1) ** 2) + 1e-6
    usual = np.minimum(percentile_filter(distance, 30, 31, mode="mirror"), 0.2)
    return expit(_STEEPNESS * np.log(distance / np.hypot(_LEAST_DISTANCE, _SPREADS * usual)))
