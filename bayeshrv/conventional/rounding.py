"""How far a coarse clock moves each index, in closed form, and the warning that says so.

Rounding adds white noise of variance tick² / 12 to the beat times. The intervals get its first
difference, whose spectrum is tick² (1 - cos(2 pi f)) / 3 at f cycles per beat. An index that is a
variance or a power loses that noise's share. The other formulas are rough, and serve only to warn.
"""

import numpy as np
from scipy.special import ndtr

from bayeshrv.conventional import entropy, holter, scaling
from bayeshrv.conventional.bridging import BridgedStretch
from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.spectrum import BANDS
from bayeshrv.conventional.uncertainty import Estimate, Length, interval_95
from bayeshrv.recording.clock import CLOCK_REMEDY, CLOCK_WARNING, IDEAL_TICK_MS, describe_tick

# The multiple of tick² / 12 that rounding adds to the square of each.
_TIMES_THE_NOISE = {"sdnn": 2, "sdnn_index": 2, "rmssd": 6, "sd1": 3, "sd2": 1}
_LEAST_SHARE = 0.02  # of a variance is left, however steady the heart
# A relative shift under this / sqrt(beats) is small beside any interval, so none is computed.
_NEGLIGIBLE = 0.5


def _pnn50(series: NNSeries, tick_ms: float) -> float:
    """By simulation-extrapolation (Cook and Stefanski 1994), with the noise integrated out.

    A difference's rounding error has a variance of tick² / 2. With 1.5 and 3 times that, the
    logarithm of the share is extrapolated to none. On the ideal clock, over 50 means from 51 on.
    """
    excess = (abs(np.diff(series.runs(2))) - 50.5) / tick_ms
    near, far = ndtr(2 * excess).mean(), ndtr(excess).mean()
    return float(100 * min(near**2 / far, 1.0)) if far else 0.0


def clock_shift(
    found: dict[str, Estimate | str],
    series: NNSeries,
    stretches: list[BridgedStretch],
    edges_hz: tuple[float, ...],
    tick_ms: float,
) -> dict[str, float]:
    """By index, roughly what the ideal clock would add to its value."""
    values = {name: one.value for name, one in found.items() if not isinstance(one, str)}
    ideal, noise = dict(values), (tick_ms**2 - IDEAL_TICK_MS**2) / 12
    for name in _TIMES_THE_NOISE.keys() & values:
        square = values[name] ** 2
        ideal[name] = np.sqrt(max(square - _TIMES_THE_NOISE[name] * noise, _LEAST_SHARE * square))
    if "mean_rr" in values:
        cycles = np.minimum(np.array(edges_hz) * values["mean_rr"] / 1000, 0.5)
        added = 4 * noise * np.diff(cycles - np.sin(2 * np.pi * cycles) / (2 * np.pi))
        for band, power in zip((*BANDS, "total_power"), (*added, added.sum()), strict=True):
            if band in values:
                ideal[band] = max(values[band] - power, _LEAST_SHARE * values[band])
    if "lf_hf" in values:
        ideal["lf_hf"] = ideal["lf"] / ideal["hf"]
        ideal["hf_nu"] = 100 / (1 + ideal["lf_hf"])
        ideal["lf_nu"] = 100 - ideal["hf_nu"]
    # The long boxes are slow to measure, and only a steady heart shows the noise in them.
    is_steady = values.get("rmssd", 0.0) < 1.25 * tick_ms
    for name in values.keys() & (scaling.DFA_BOXES if is_steady else ["dfa_alpha1"]):
        if not isinstance(slope := scaling.dfa(stretches, *scaling.DFA_BOXES[name], noise), str):
            ideal[name] = slope.value
    if "pnn50" in values:
        ideal["pnn50"] = _pnn50(series, tick_ms)
    if "deceleration_capacity" in values:
        ideal["deceleration_capacity"] = holter.deceleration_without_rounding(series, tick_ms)
    if values.get("sampen"):
        ideal["sampen"] = entropy.without_rounding(values["sampen"], series, tick_ms)
    return {name: float(ideal[name] - value) for name, value in values.items()}


def clock_notes(
    found: dict[str, Estimate | str], shifts: dict[str, float], length: Length, tick_ms: float
) -> tuple[str, ...]:
    """One warning, if the clock moves an index by more than half its interval or widens one."""
    moved = {"raises": list[str](), "lowers": list[str]()}
    for name, shift in shifts.items():
        if isinstance(one := found[name], str):
            continue
        is_worth_checking = abs(shift) > max(
            _NEGLIGIBLE * abs(one.value) / np.sqrt(length.beats), 1e-6
        )
        if is_worth_checking and abs(shift) > np.ptp(interval_95(one, length)) / 2:
            moved["lowers" if shift > 0 else "raises"].append(name)
    said = []
    if moves := " and ".join(f"{way} {', '.join(names)}" for way, names in moved.items() if names):
        said.append(f"probably {moves}, by more than half the width of the 95 % interval")
    if isinstance(one := found["sampen"], entropy.WidenedForJump) and one.dominates(length):
        said.append(
            "makes sampen jump where its tolerance of 0.2 SDNN crosses a whole number of ticks, "
            "so its interval is widened towards the value on the other side"
        )
    if not said:
        return ()
    return (f"{CLOCK_WARNING} of {describe_tick(tick_ms)} {'. It '.join(said)}. {CLOCK_REMEDY}",)
