"""What the shapes of the QRS complex and the P wave say of whether a beat is a sinus one.

The commonest QRS shape need not be the sinus one, as in bigeminy, and a wide one may be, as in
bundle-branch block. So shapes are judged by how they behave: ectopic beats come early, and alone
or in short runs. A change of posture or of conduction holds for many beats, or keeps the P wave.

An atrial ectopic beat is conducted like a sinus one, but its P wave has another shape or hides in
the T wave. Where P waves are lost in noise, both hypotheses predict the same, and their likelihood
ratio is 1.
"""

import numpy as np
from scipy.ndimage import binary_opening, median_filter, percentile_filter, uniform_filter1d
from scipy.special import expit

from bayeshrv.beats.ecg.templates import ALIKE, QRSTemplate, cut, r_peaks
from bayeshrv.beats.ecg.trace import samples

_SUSTAINED_BEATS, _SUSTAINED_SHARE = 31, 0.8
_RESEMBLES, _IN_RUNS, _SAME_P_WAVE = 0.8, 0.3, 0.7
_TACHYCARDIA = 0.25  # in log RR: a wider shape that runs so much faster is ventricular
_BEAT = np.arange(-samples(0.1), samples(0.24) + 1)  # the QRS complex and the start of the T wave
# The factor by which a sinus beat's size may differ from its neighbours', unless most differ more.
_BREATHING = 1.2
_LEAST_DISTANCE, _MOST_USUAL, _SPREADS, _STEEPNESS = 0.35, 0.25, 3.0, 10.0

_BEFORE_R = np.arange(-samples(0.24), -samples(0.06) + 1)
_LINE = np.linalg.qr(np.vander(_BEFORE_R, 2))[0]
_LOG_DISTANCE_SD = 0.45  # from the median P wave, under either hypothesis
# One noisy P wave must not overrule the timing.
_LEAST_LOG_RATIO, _MOST_LOG_RATIO = -3.0, 2.0


def _p_waves(wave: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The signal before each R peak, less its level and slope."""
    windows = cut(wave, peaks, _BEFORE_R)
    return windows - windows @ _LINE @ _LINE.T


def _p_wave_distance(waves: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The distance from the `usual` P wave, as a share of its size. No wave at all is at 1."""
    return np.linalg.norm(waves - usual, axis=-1) / (np.linalg.norm(usual) + 1e-30) + 1e-3


def sinus_shapes(
    wave: np.ndarray, shapes: list[QRSTemplate], places: np.ndarray
) -> list[QRSTemplate]:
    """The main shape first: the one that is common, narrow and not early. Then the others."""
    best = np.argmax([shape.correlation for shape in shapes], axis=0)
    log_rr = np.log(np.diff(places))
    lateness = np.r_[0.0, log_rr[:-1] - log_rr[1:], 0.0].clip(-0.2, 0.2)

    def score(k: int) -> float:
        own = best == k
        if not own.any():
            return -np.inf
        early = min(float(lateness[own].mean()), 0.0)
        return float(np.log(own.sum()) + 15 * early + 2 * np.log(shapes[k].frequency_hz))

    def p_wave(k: int) -> np.ndarray:
        return np.median(_p_waves(wave, peaks[best == k]), axis=0)

    def conducted(k: int) -> bool:
        own = (best == k) & (shapes[k].correlation > _RESEMBLES)
        if not own[1:].any() or not (best[1:] == main).any():
            return False
        faster = np.median(log_rr[best[1:] == main]) - np.median(log_rr[own[1:]]) > _TACHYCARDIA
        if uniform_filter1d(1.0 * own, _SUSTAINED_BEATS, mode="constant").max() > _SUSTAINED_SHARE:
            return not (faster and shapes[k].frequency_hz < shapes[main].frequency_hz)
        in_runs = (own[1:] & own[:-1]).sum() > _IN_RUNS * own.sum()
        return bool(
            in_runs and not faster and _p_wave_distance(p_wave(k), p_wave(main)) < _SAME_P_WAVE
        )

    main = max(range(len(shapes)), key=score)
    peaks = r_peaks(shapes, shapes[main])
    return [shapes[main]] + [shape for k, shape in enumerate(shapes) if k != main and conducted(k)]


def _distance(wave: np.ndarray, shape: QRSTemplate) -> np.ndarray:
    """What the shape's median beat leaves unexplained of each beat, as a share of its own size."""
    beats = cut(wave, shape.place, _BEAT)
    beats -= beats.mean(axis=1, keepdims=True)
    members = np.flatnonzero(shape.correlation >= min(ALIKE, shape.correlation.max()))
    median = np.median(beats[members], axis=0)
    gain = beats @ median / (median @ median)
    usual = median_filter(np.abs(gain[members]), 9, mode="mirror")
    gain /= (usual := np.interp(np.arange(gain.size), members, usual))
    swing = max(_BREATHING, np.exp(2 * np.quantile(np.abs(np.log(np.abs(gain[members]))), 0.75)))
    fitted = np.outer(gain.clip(1 / swing, swing), median)
    return np.linalg.norm(beats / usual[:, None] - fitted, axis=1) / np.linalg.norm(median)


def ectopic_probability(wave: np.ndarray, sinus: list[QRSTemplate]) -> np.ndarray:
    """The probability that a beat was not conducted, from its distance to the nearest sinus shape.

    That is set against the distance of the better beats nearby, which noise and drift raise.
    """
    distance = np.min([_distance(wave, shape) for shape in sinus], axis=0) + 1e-6
    usual = np.minimum(percentile_filter(distance, 30, 31, mode="mirror"), _MOST_USUAL)
    p_ectopic = expit(_STEEPNESS * np.log(distance / np.hypot(_LEAST_DISTANCE, _SPREADS * usual)))
    # A run of usual QRS complexes with another size or T wave is a change of conduction or posture.
    usual_qrs = np.max([shape.correlation for shape in sinus], axis=0) > ALIKE
    return np.where(binary_opening(usual_qrs & (p_ectopic > 0.2), np.ones(3)), 0.2, p_ectopic)


def atrial_ratio(wave: np.ndarray, peaks: np.ndarray, p_ectopic: np.ndarray) -> np.ndarray:
    """The likelihood ratio, ectopic to sinus, of each P wave's log-normal distance."""
    waves, rr = _p_waves(wave, peaks), np.diff(peaks, prepend=peaks[0])
    is_sinus = (p_ectopic < 0.5) & (rr >= 0.95 * np.median(rr))
    if not is_sinus.any():
        return np.ones(peaks.size)
    distance = _p_wave_distance(waves, np.median(waves[is_sinus], axis=0))
    # A change that lasts is no evidence: on standing up, the P wave turns and meets the T wave.
    lasting = percentile_filter(distance, 30, 9, mode="mirror")
    usual = np.maximum(percentile_filter(distance, 40, 61, mode="mirror"), lasting)
    as_sinus, as_ectopic = (np.log(distance / mean) ** 2 for mean in (usual, np.hypot(usual, 1)))
    log_ratio = np.clip(
        (as_sinus - as_ectopic) / (2 * _LOG_DISTANCE_SD**2), _LEAST_LOG_RATIO, _MOST_LOG_RATIO
    )
    return np.exp((1 - p_ectopic) * log_ratio)
