"""From a recording to a signal, by the rules of the four papers."""

from collections import Counter
from functools import partial

import numpy as np

from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.recording import Recording
from bayeshrv.recording.cautions import STRAY_SHARE
from bayeshrv.recording.clock import is_coarse
from bayeshrv.recording.core import on_effective_clock
from bayeshrv.signals.band_rounding import RESAMPLING_HZ, BandRounding
from bayeshrv.signals.signal import SIGNALS, Signal

LONGEST_MS = {"increments": 2000.0, "rr": 3000.0, "hr": 3000.0}
BANDS_HZ = {"lf": (0.04, 0.15), "hf": (0.15, 0.40)}
SHORTEST_BAND_S = 120.0
LONGEST_BAND_DAYS = 90
LONG_GAP_S = 10.0
FASTEST_HUMAN_MS = 280.0
SLOWEST_ADULT_MS = 1300.0
WARN_SHARE = 0.01
_SAMPLES_AT_ONCE = 1_000_000


def longest_interval_ms(kind: str, usual_ms: np.ndarray) -> float:
    """The papers' limits are for adults, so they stretch for a slower heart."""
    typical = float(np.median(usual_ms)) if usual_ms.size else 0.0
    return LONGEST_MS[kind] * (typical / 1000 if typical > SLOWEST_ADULT_MS else 1.0)


def usable_intervals(recording: Recording, kind: str) -> tuple[np.ndarray, dict[str, int]]:
    """Which intervals a signal uses, and how many it leaves out for each reason."""
    rr, reasons = recording.rr_ms, recording.excluded
    if kind in BANDS_HZ:
        # The paper takes all beats whatever their label, and relies on the fences alone.
        keep = reasons == "" if recording.cleaned else recording.labelling.selected
        q1, q3 = np.percentile(rr[keep], [25, 75]) if keep.any() else (0.0, 0.0)
        fence = 1.5 * max(q3 - q1, recording.resolution_ms or 0.0)
        inside, rule = (rr >= q1 - fence) & (rr <= q3 + fence), "outside 1.5 IQR"
    else:
        keep = reasons == ""
        longest = longest_interval_ms(kind, rr[keep])
        inside, rule = rr <= longest + 1e-6, f"longer than {longest / 1000:.3g} s"
    counts = Counter(reasons[~keep].tolist()) + Counter({rule: int((keep & ~inside).sum())})
    keep = keep & inside
    if kind in BANDS_HZ and recording.episode is not None:
        held_s = np.bincount(recording.episode, rr * keep / 1000)[recording.episode]
        brief = keep & (held_s < SHORTEST_BAND_S)
        counts += Counter({f"in episodes under {SHORTEST_BAND_S:.0f} s": int(brief.sum())})
        keep &= ~brief
    return keep, dict(counts)


def resample(time_s: np.ndarray, rr_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grid = np.arange(time_s[0], time_s[-1], 1 / RESAMPLING_HZ)
    return grid, np.interp(grid, time_s, rr_ms)


def interpolated(grid_s: np.ndarray, beats_s: np.ndarray) -> np.ndarray:
    """Which samples lie between two beats that are over `LONG_GAP_S` apart."""
    inside = np.empty(grid_s.size, dtype=bool)
    for part in _parts(grid_s.size):
        after = np.searchsorted(beats_s, grid_s[part]).clip(1, beats_s.size - 1)
        inside[part] = beats_s[after] - beats_s[after - 1] > LONG_GAP_S
    return inside


def _parts(size: int) -> list[slice]:
    return [slice(first, first + _SAMPLES_AT_ONCE) for first in range(0, size, _SAMPLES_AT_ONCE)]


def _filter_both_ways(sections: np.ndarray, series: np.ndarray) -> None:
    """SciPy's `sosfiltfilt` for a band-pass, in place, since SciPy holds three more copies."""
    from scipy.signal import sosfilt, sosfilt_zi

    pad, steady = 3 * (2 * len(sections) + 1), sosfilt_zi(sections)
    before = 2 * series[0] - series[pad:0:-1]
    after = 2 * series[-1] - series[-2 : -pad - 2 : -1]
    for pieces in ((before, series, after), (after[::-1], series[::-1])):
        state = steady * pieces[0][0]
        for piece in pieces:
            for part in _parts(piece.size):
                piece[part], state = sosfilt(sections, piece[part], zi=state)


def _limit_notes(excluded: dict[str, int], n_intervals: int, kind: str) -> list[str]:
    return [
        f"{count / n_intervals:.1%} of the intervals are {reason} and left out of {kind}. "
        "If they are real beats and not dropouts, the tail is cut short."
        for reason, count in excluded.items()
        if reason.startswith("longer than") and count > WARN_SHARE * n_intervals
    ]


def _labelled_strays(recording: Recording, keep: np.ndarray) -> list[str]:
    """Only the bands keep intervals that the labels mask."""
    share = (recording.excluded[keep] == "ectopic").sum() / max(keep.sum(), 1)
    if share <= STRAY_SHARE:
        return []
    return [
        f"{share:.1%} of the intervals in the band touch a beat that is labelled ectopic, enough "
        "to move the tails. The paper's method keeps them; --clean masks them."
    ]


def _band(
    recording: Recording, keep: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray, list[str], BandRounding | None]:
    from scipy.signal import butter

    time_s, rr_ms = recording.end_s[keep], recording.rr_ms[keep]
    if rr_ms.sum() < 1000 * SHORTEST_BAND_S or np.ptp(rr_ms) < 1e-6:
        raise BayesHRVError(
            f"{recording.name}: {kind} needs at least {SHORTEST_BAND_S:.0f} s of intervals that "
            f"are not constant, and there are {rr_ms.sum() / 1000:.0f} s. Use a longer recording."
        )
    episode = np.zeros(rr_ms.size) if recording.episode is None else recording.episode[keep]
    cuts = np.flatnonzero(np.diff(episode)) + 1
    if not cuts.size and np.ptp(time_s) > max(86_400, rr_ms.sum() / 100):
        raise BayesHRVError(
            f"{recording.name}: over 90 % of the time is gaps, so {kind} would be mostly "
            "interpolation. Choose a stretch with --start and --duration."
        )
    if (days := np.ptp(time_s) / 86_400) > LONGEST_BAND_DAYS:
        raise BayesHRVError(
            f"{recording.name}: it spans {days:.1f} days, and the limit for {kind} is "
            f"{LONGEST_BAND_DAYS}. Choose a stretch with --start and --duration."
        )
    sections = butter(5, BANDS_HZ[kind], "bandpass", fs=RESAMPLING_HZ, output="sos")
    pieces = list(map(resample, np.split(time_s, cuts), np.split(rr_ms, cuts)))
    for _, piece in pieces:  # each episode is filtered on its own
        piece -= piece.mean()
        _filter_both_ways(sections, piece)
    grid, series = map(np.concatenate, zip(*pieces, strict=True)) if cuts.size else pieces[0]
    spread = series.std()
    series -= series.mean()
    series /= spread
    notes = []
    if (bridged := interpolated(grid, time_s).mean()) > WARN_SHARE:
        notes.append(
            f"{bridged:.1%} of {kind} is interpolated, where RR intervals are missing, masked or "
            f"outside the fences of 1.5 IQR for over {LONG_GAP_S:.0f} s. Those samples are near "
            "zero, which mimics heavy tails. Choose a steadier stretch without gaps."
        )
    typical_ms = float(np.median(rr_ms))
    if typical_ms < FASTEST_HUMAN_MS or 500 / typical_ms < BANDS_HZ[kind][1]:
        notes.append(
            f"The {kind} band is defined for human hearts, and this one beats at "
            f"{60_000 / typical_ms:.0f} bpm, so the band may not hold what it does in people."
        )
    rounding = None
    if (tick_ms := recording.resolution_ms) and is_coarse(tick_ms):
        rounding = BandRounding.of(tick_ms / spread, time_s, rr_ms / 1000, sections, series.size)
    return grid, series, notes, rounding


def _cleaned(recording: Recording, kind: str) -> Signal:
    return make_signal(recording.clean(), kind)


def _on_effective_clock(recording: Recording, kind: str) -> Signal:
    return make_signal(on_effective_clock(recording), kind)


def _af_share(recording: Recording, keep: np.ndarray) -> float:
    return float((recording.labelling.p_af[keep] > 0.5).mean())


def make_signal(recording: Recording, kind: str) -> Signal:
    """One of "rr", "hr", "increments", "lf" and "hf"; docs/signals.md gives the rules."""
    require_choice("signal", kind, SIGNALS)
    if not isinstance(recording, Recording):
        raise BayesHRVError(
            f"A signal is made from a Recording, not from {type(recording).__name__}. "
            "Pass it through bayeshrv.read first."
        )
    keep, excluded = usable_intervals(recording, kind)
    rr, notes = recording.rr_ms, _limit_notes(excluded, recording.n_intervals, kind)
    resolution = None if kind in BANDS_HZ else recording.resolution_ms
    if resolution:  # files often hold ticks rounded to whole ms
        rr = np.maximum(np.round(rr / resolution), 1) * resolution
    ends_ms = follows = band_rounding = None
    if kind in BANDS_HZ:
        time_s, values, notes, band_rounding = _band(recording, keep, kind)
    elif kind == "increments":
        pairs = keep[:-1] & keep[1:] & ~recording.gap_before[1:]
        time_s, values = recording.end_s[1:][pairs], np.diff(rr)[pairs]
        ends_ms, follows = rr[1:][pairs], np.r_[False, pairs][:-1][pairs]
    else:
        time_s, values = recording.end_s[keep], rr[keep] if kind == "rr" else 60_000 / rr[keep]
    labelled_strays = _labelled_strays(recording, keep)
    notes += labelled_strays
    worth_cleaning = labelled_strays or (
        recording.labelling.stray_share > STRAY_SHARE and not recording.is_af
    )
    is_hidden = recording.effective_resolution_ms != recording.resolution_ms
    return Signal(
        kind=kind,
        values=values,
        time_s=time_s,
        record=recording.name,
        resolution_ms=resolution,
        n_beats=int(keep.sum()),
        excluded=excluded,
        warnings=(*recording.warnings, *notes),
        simulated=recording.simulated,
        when_cleaned=partial(_cleaned, recording, kind) if worth_cleaning else None,
        af_share=partial(_af_share, recording, keep) if kind == "rr" else None,
        ends_ms=ends_ms,
        follows=follows,
        on_effective_clock=partial(_on_effective_clock, recording, kind) if is_hidden else None,
        band_rounding=band_rounding,
    )
