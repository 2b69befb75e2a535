"""All the indices of a recording, with their intervals."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.conventional import bridging, holter, ideal_clock, rounding, scaling, steady_state
from bayeshrv.conventional.entropy import sample_entropy
from bayeshrv.conventional.series import NNSeries, choose_beats
from bayeshrv.conventional.settings import BAND_EDGES, MAIN_INDICES, UNITS, Bands, Settings
from bayeshrv.conventional.spectrum import Bars, band_bars, band_power
from bayeshrv.conventional.time_domain import FEWEST, time_domain
from bayeshrv.conventional.uncertainty import Estimate, Length, Proportion
from bayeshrv.errors import BayesHRVError, BayesHRVWarning, interval_levels
from bayeshrv.io import read
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import is_coarse
from bayeshrv.signals import make_signal
from bayeshrv.signals.derive import FASTEST_HUMAN_MS

_WARN_SHARE = 0.2


@dataclass(frozen=True)
class Measured:
    """By name, an estimate or the reason why there is none; from `n` NN intervals.

    `no_interval` has the reason for each index whose interval is not shown. A model of a cohort
    still takes its quantiles, which are wide, as the weight of this record.
    """

    found: dict[str, Estimate | str]
    length: Length
    warnings: tuple[str, ...]
    clock_shift: dict[str, float] = field(default_factory=dict)
    no_interval: dict[str, str] = field(default_factory=dict)
    is_imputed: bool = False
    spectrum: Bars = field(default_factory=dict)

    # What an estimator's result must have. The indices are closed forms, so nothing iterates.
    converged = True
    components = None

    @property
    def n(self) -> int:
        return self.length.beats

    @property
    def reasons(self) -> str:
        empty = {name: one for name, one in self.found.items() if isinstance(one, str)}
        return " ".join(f"No {name}. {reason}" for name, reason in empty.items())

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        levels, rows = np.array(interval_levels(prob)), []
        names = [name for name in UNITS if name in self.found]
        for name in names:
            one, unit = self.found[name], UNITS[name]
            if isinstance(one, str):
                rows.append((np.nan, np.nan, np.nan, unit, one))
            elif name in self.no_interval:
                rows.append((one.value, np.nan, np.nan, unit, self.no_interval[name]))
            else:
                lower, upper = one.quantiles(levels, self.length)
                rows.append((one.value, min(lower, one.value), max(upper, one.value), unit, ""))
        columns = ["estimate", "lower", "upper", "unit", "reason"]
        return pd.DataFrame(rows, pd.Index(names, name="index"), columns)


def side_by_side(table: pd.DataFrame) -> dict[str, float]:
    """A table of indices as one row: each index, then its `_lower` and `_upper`."""
    ends = {"": "estimate", "_lower": "lower", "_upper": "upper"}
    rows = table.to_dict("index").items()
    return {f"{name}{end}": row[column] for name, row in rows for end, column in ends.items()}


def _cautions(series: NNSeries, found: list[bridging.BridgedStretch], top_hz: float) -> list[str]:
    if not found:
        return []
    notes, used = [], sum(stretch.observed for stretch in found)
    if (imputed := 1 - used / sum(stretch.expected.size for stretch in found)) > _WARN_SHARE:
        notes.append(
            f"{imputed:.0%} of the cycles behind the spectrum, DFA and lambda2 are imputed, so "
            "those rest partly on a model. Choose a cleaner stretch with --start and --duration."
        )
    if (unused := 1 - used / series.values.size) > _WARN_SHARE:
        notes.append(
            f"{unused:.0%} of the NN intervals lie in stretches too short or too broken for the "
            "spectrum, DFA and lambda2, which describe only the rest."
        )
    typical_ms = float(np.median(series.rr_ms))
    is_animal = typical_ms < FASTEST_HUMAN_MS and top_hz == BAND_EDGES["adult"][-1]
    if is_animal or 500 / typical_ms < 0.8 * top_hz:
        notes.append(
            f"The HF band ends at {top_hz:g} Hz, which does not suit a heart at "
            f"{60_000 / typical_ms:.0f} bpm: beats show waves up to half their rate. Set --bands."
        )
    return notes


def _with_steady_state(result: Measured, series: NNSeries, *, is_detrended: bool) -> Measured:
    """A trend brings a warning, and takes the intervals from the indices that it affects."""
    if (trend := steady_state.find_trend(series)) is None:
        return result
    names = steady_state.affected(result.found, result.length, is_detrended=is_detrended)
    notes = () if is_detrended else (steady_state.trend_warning(series, trend),)
    no_interval = result.no_interval | dict.fromkeys(names, steady_state.NO_INTERVAL)
    return replace(result, warnings=(*notes, *result.warnings), no_interval=no_interval)


def _on_recorded_clock(recording: Recording, settings: Settings, ectopic: np.ndarray) -> Measured:
    series = NNSeries.of(recording)
    series = series.detrended(settings.detrend) if settings.detrend else series
    found = bridging.stretches(series)
    # The share among sinus beats leaves out the time in atrial fibrillation, as the others do.
    is_counted = (
        recording.labelling.selected & ~recording.labelling.amid_af
        if recording.cleaned
        else recording.labelling.selected
    )
    ectopic = ectopic[is_counted]
    too_few = f"It needs {FEWEST} intervals, and there are {ectopic.size}."
    clocks = {recording.resolution_ms, recording.effective_resolution_ms}
    ticks_ms = [tick_ms for tick_ms in clocks if tick_ms and is_coarse(tick_ms)]
    estimates = {
        **time_domain(series),
        **band_power(found, settings.bands, series.length),
        **{name: scaling.dfa(found, *boxes) for name, boxes in scaling.DFA_BOXES.items()},
        "sampen": sample_entropy(series, ticks_ms),
        "lambda2": scaling.lambda2(found),
        "ectopic_share": Proportion(ectopic) if ectopic.size >= FEWEST else too_few,
        **holter.segment_indices(series),
        "triangular_index": holter.triangular_index(series, max(ticks_ms, default=0.0)),
        **holter.heart_rate_extremes(series),
        "deceleration_capacity": holter.deceleration_capacity(series),
    }
    notes, shifts = _cautions(series, found, settings.bands[-1]), {}
    if ticks_ms:
        shifts = rounding.clock_shift(estimates, series, found, settings.bands, max(ticks_ms))
        notes += rounding.clock_notes(estimates, shifts, series.length, max(ticks_ms))
    is_imputed = any(stretch.observed < stretch.expected.size for stretch in found)
    result = Measured(
        estimates,
        series.length,
        tuple(notes),
        clock_shift=shifts,
        no_interval=holter.without_interval(series),
        is_imputed=is_imputed,
        spectrum=band_bars(found, settings.bands),
    )
    return _with_steady_state(result, series, is_detrended=bool(settings.detrend))


def imputed(recording: Recording, settings: Settings) -> list[Recording]:
    """The imputations that the settings call for. A fine clock needs none."""
    is_needed = settings.clock == "ideal" and is_coarse(recording.effective_resolution_ms)
    return ideal_clock.imputations(recording) if is_needed else []


def measure(
    recording: Recording,
    settings: Settings,
    ectopic: np.ndarray,
    draws: list[Recording] | None = None,
) -> Measured:
    """`recording` comes from `choose_beats`, and `ectopic` marks the intervals from before that.

    `draws` are the same beats `imputed`, if that is already done.
    """
    as_timed = partial(_on_recorded_clock, settings=settings, ectopic=ectopic)
    if not (draws := imputed(recording, settings) if draws is None else draws):
        return as_timed(recording)
    each = list(map(as_timed, draws))
    found, notes = ideal_clock.on_ideal_clock(
        recording, draws, [one.found for one in each], lambda draw: as_timed(draw).found
    )
    return replace(each[0], found=found, warnings=(*each[0].warnings, *notes), clock_shift={})


def _require_enough(n: int, name: str) -> None:
    if n < FEWEST:
        raise BayesHRVError(
            f"{name}: the indices need {FEWEST} NN intervals, and there are {n}. "
            "Give a longer stretch, or see with `bayeshrv beats` what was masked."
        )


def _adult_bands(series: NNSeries, memo: bridging.Memo | None = None) -> dict[str, Estimate | str]:
    return band_power(bridging.stretches(series, memo), BAND_EDGES["adult"], series.length)


def main_indices(recording: Recording, memo: bridging.Memo | None = None) -> pd.DataFrame:
    """The main rows of what `indices` gives by default, in a fraction of its time."""
    series = NNSeries.of(choose_beats(recording, clean=True))
    _require_enough(n := series.values.size, recording.name)
    found = time_domain(series) | _adult_bands(series, memo)
    result = Measured({name: found[name] for name in MAIN_INDICES}, series.length, ())
    table = _with_steady_state(result, series, is_detrended=False).summary()
    table.attrs["n"] = n
    return table


def measure_whole(
    recording: Recording, settings: Settings, retime: Callable[[Recording], Recording] | None = None
) -> Measured:
    """Beats are told apart on their own clock, and only then does `retime` move them."""
    chosen = choose_beats(recording, settings.clean)
    result = measure(retime(chosen) if retime else chosen, settings, recording.labelling.ectopic)
    _require_enough(result.n, recording.name)
    return replace(result, warnings=(*chosen.warnings, *result.warnings))


def indices(
    data: Any,
    *,
    clean: bool = True,
    bands: Bands = "adult",
    detrend: float | None = None,
    clock: str = "recorded",
    prob: float = 0.95,
    warn: bool = True,
) -> pd.DataFrame:
    """The conventional indices of a recording, or of anything that `read` takes, with intervals.

    docs/indices.md gives the definitions, and says what the intervals cover.

    Parameters
    ----------
    clean
        Use sinus beats only. False keeps ectopic beats and atrial fibrillation too.
    bands
        "adult", "infant", "rat" or "mouse", or the four edges of VLF, LF and HF in Hz.
    detrend
        The lambda of smoothness priors, such as 500. By default the trend is kept.
    clock
        "recorded" takes the intervals as they are. "ideal" estimates what a 1 ms clock would have
        given, and its intervals include the uncertainty of the rounding.

    Returns
    -------
    pandas.DataFrame
        By index: `estimate`, `lower`, `upper` and `unit`. An index that the recording is too short
        for is NaN, and so is an interval that would mean nothing, as when the heart rate has a
        trend; `reason` says why. `attrs` holds the number `n` of NN intervals, the `reasons` for
        the missing indices as one text, the `warnings` and the `clock`. `lambda2` is the square of
        Kiyono's index, with another detrending than his papers use.
    """
    result = measure_whole(read(data), Settings.checked(clean, bands, detrend, clock))
    table = result.summary(prob)
    table.attrs = {"n": result.n, "reasons": result.reasons, "warnings": list(result.warnings)}
    table.attrs["clock"] = clock
    for note in result.warnings if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return table


def hrv_summary(recording: Recording) -> dict[str, float]:
    """mean_rr_ms, sdnn_ms, rmssd_ms, lf_ms2, hf_ms2 and lf_hf of NN intervals; NaN if too few.

    It masks no beat of its own accord. `indices` does, and gives more indices, with intervals.
    """
    nn, steps = (make_signal(recording, kind).values for kind in ("rr", "increments"))
    power = _adult_bands(NNSeries.of(recording))
    keys = {"lf_ms2": power["lf"], "hf_ms2": power["hf"], "lf_hf": power["lf_hf"]}
    return {
        "mean_rr_ms": float(nn.mean()) if nn.size else np.nan,
        "sdnn_ms": float(nn.std(ddof=1)) if nn.size > 1 else np.nan,
        "rmssd_ms": float(np.sqrt((steps**2).mean())) if steps.size else np.nan,
        **{key: np.nan if isinstance(one, str) else one.value for key, one in keys.items()},
    }
