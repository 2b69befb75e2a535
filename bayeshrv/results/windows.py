"""One model on sliding windows of a recording."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from bayeshrv._durations import parse_duration
from bayeshrv._files import PathLike
from bayeshrv._progress import track
from bayeshrv.errors import BayesHRVError, BayesHRVWarning
from bayeshrv.inference.spec import resolve_spec
from bayeshrv.io import read
from bayeshrv.recording import Recording
from bayeshrv.results.fit import fit
from bayeshrv.results.fit_result import Fit
from bayeshrv.signals import Signal, make_signal
from bayeshrv.signals.derive import BANDS_HZ, interpolated, usable_intervals
from bayeshrv.signals.histogram import MIN_VALUES, is_constant

MAX_WINDOWS = 20_000
MAX_SIZE = 10**9  # of a window or a step, in beats or seconds
MAX_INTERPOLATED = 0.1


@dataclass(frozen=True)
class _Span:
    """The times above `start_s` up to `end_s`. `whole` is False if the recording cut it short."""

    start_s: float
    end_s: float
    whole: bool

    def within(self, time_s: np.ndarray) -> tuple[int, int]:
        # The margin keeps a beat that falls on a boundary in one window despite rounding.
        first, last = np.searchsorted(time_s, [self.start_s + 1e-6, self.end_s + 1e-6])
        return int(first), int(last)


def _size(name: str, value: int | str) -> float:
    """Beats from a whole number, and seconds from text with a unit."""
    if isinstance(value, str) and value.strip()[-1:].isalpha():
        size = parse_duration(value)
    else:
        size = float(min(int(value), 2 * MAX_SIZE)) if isinstance(value, Integral) else 0.0
    if size <= 0:
        raise BayesHRVError(
            f"{name} is {value!r}. Give a number of beats above zero, such as 500, or a time "
            "with its unit, such as 30min."
        )
    if size > MAX_SIZE:
        raise BayesHRVError(
            f"{name} is {value!r} and the limit is {MAX_SIZE:,} beats or seconds. Shorten it."
        )
    return size


def _starts(total: float, length: float, stride: float, record: str) -> np.ndarray:
    """Offsets of the windows, up to the first that reaches the end."""
    count = 1 + max(0, np.ceil((total - length) / stride - 1e-9))
    if count > MAX_WINDOWS:
        raise BayesHRVError(
            f"{record}: that makes {count:,.0f} windows and the limit is {MAX_WINDOWS:,}. "
            "Use a longer step."
        )
    starts = stride * np.arange(count)
    return starts[starts < total]


def _spans(
    recording: Recording, beats_s: np.ndarray, window: int | str, step: int | str
) -> list[_Span]:
    length, stride = _size("window", window), _size("step", step)
    if isinstance(window, str) != isinstance(step, str):
        raise BayesHRVError(
            f"window is {window!r} and step is {step!r}. Give both in beats or both as times."
        )
    if isinstance(window, str):
        total = recording.duration_s
        origin = recording.end_s[-1] - total
        return [
            _Span(origin + at, origin + min(at + length, total), at + length <= total + 1e-6)
            for at in _starts(total, length, stride, recording.name)
        ]
    opening_s = beats_s - recording.rr_ms[np.searchsorted(recording.end_s, beats_s)] / 1000
    # Time stamps jitter, so an interval can seem to open before the previous one closed.
    opening_s[1:] = np.maximum(opening_s[1:], beats_s[:-1])
    total = beats_s.size
    return [
        _Span(opening_s[at], beats_s[min(at + window, total) - 1], at + window <= total)
        for at in _starts(total, length, stride, recording.name).astype(int)
    ]


def _cut(source: Signal, beats_s: np.ndarray, span: _Span) -> tuple[Signal, str | None]:
    """A window's part of the signal, and the reason why it cannot be fitted, if there is one."""
    first, last = span.within(beats_s)
    part = replace(source.slice(*span.within(source.time_s)), n_beats=last - first, warnings=())
    if min(part.n_beats, part.values.size) < MIN_VALUES:
        return part, "too little data"
    if source.kind in BANDS_HZ and interpolated(part.time_s, beats_s).mean() > MAX_INTERPOLATED:
        return part, "interpolated"
    return part, "constant" if is_constant(part.values) else None


def _estimates(result: Fit, prob: float) -> dict[str, Any]:
    table, values = result.summary(prob), {}
    for name, point in result.estimates().items():
        rows = [f"{name}[{k}]" for k in range(np.size(point))] if np.ndim(point) else name
        values[name] = point
        for side in ("lower", "upper"):
            values[f"{name}_{side}"] = np.asarray(table.loc[rows, side])
    return values


def _stack(rows: list[dict[str, Any]]) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Variables over windows, with NaN where a window has no estimates."""
    variables = {}
    for name, example in next(filter(None, rows)).items():
        missing = np.full(np.shape(example), np.nan)
        values = np.array([row.get(name, missing) for row in rows])
        variables[name] = (("window", "component")[: values.ndim], values)
    return variables


def _tally(status: list[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in Counter(status).most_common())


def _cautions(status: list[str], notes: list[str]) -> list[str]:
    """The windows' own warnings, as one message for each of two kinds."""
    messages = []
    if failed := status.count("not converged"):
        messages.append(
            f"The fit did not converge in {failed} of {len(status)} windows. Their status says "
            "so; do not rely on their estimates."
        )
    others = [n for state, n in zip(status, notes, strict=True) if n and state != "not converged"]
    if others:
        messages.append(f"{len(others)} of {len(status)} windows warned. The first: {others[0]}")
    return messages


def fit_windows(
    data: Any,
    model: PathLike,
    *,
    window: int | str,
    step: int | str | None = None,
    signal: str | None = None,
    method: str = "map",
    dependence: str = "blocks",
    components: int | None = None,
    priors: Mapping[str, Any] | None = None,
    prob: float = 0.95,
    seed: int = 0,
    warn: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Fit one model to each window of a recording, or of anything that `read` takes.

    `window` and `step` are both numbers of usable beats, or both times such as "30min". By default
    windows do not overlap. `prob` is the probability of the intervals, and the other options are
    those of `fit`.

    Returns
    -------
    xarray.Dataset
        Along `window`: `time_s` (the middle), `start_s`, `end_s`, the number of values `n`,
        `status`, whether its fit `warned`, and `<name>`, `<name>_lower` and `<name>_upper` for each
        parameter. `status` is "ok", "partial" (cut short by the end of the recording) or "not
        converged"; or, with NaN estimates, "too little data", "constant" or "interpolated".
    """
    spec = resolve_spec(model, signal=signal, components=components, priors=priors)
    if spec.components is None:
        raise BayesHRVError("Windows compare only if they share one K. Give components a number.")
    recording = read(data)
    source = make_signal(recording, spec.signal)
    # The bands are sampled evenly in time, so their samples are not beats.
    is_band = spec.signal in BANDS_HZ
    beats_s = (
        recording.end_s[usable_intervals(recording, spec.signal)[0]] if is_band else source.time_s
    )
    spans = _spans(recording, beats_s, window, window if step is None else step)

    rows, sizes, status, notes = list[dict[str, Any]](), [], [], []
    for span in track(spans, "Windows", show=progress):
        part, obstacle = _cut(source, beats_s, span)
        sizes.append(part.values.size)
        if obstacle:
            rows.append({})
            status.append(obstacle)
            notes.append("")
            continue
        result = fit(
            part,
            model,
            method=method,
            dependence=dependence,
            components=components,
            priors=priors,
            seed=seed,
            warn=False,
        )
        rows.append(_estimates(result, prob))
        status.append(
            "not converged" if not result.converged else "ok" if span.whole else "partial"
        )
        notes.append(" ".join(result.warnings))
    if not any(rows):
        raise BayesHRVError(
            f"{recording.name}: no window can be fitted ({_tally(status) or 'no usable beats'}). "
            f"Each needs {MIN_VALUES} usable beats that vary; use a longer window or recording."
        )
    messages = [*source.warnings, *_cautions(status, notes)]
    for message in messages if warn else ():
        warnings.warn(message, BayesHRVWarning, stacklevel=2)

    start_s, end_s = np.array([(span.start_s, span.end_s) for span in spans]).T
    times = {"time_s": (start_s + end_s) / 2, "start_s": start_s, "end_s": end_s}
    return xr.Dataset(
        {
            "n": ("window", sizes),
            "status": ("window", status),
            **_stack(rows),
            "warned": ("window", [bool(note) for note in notes]),
        },
        {name: ("window", values) for name, values in times.items()},
        {
            "bayeshrv_windows_format": 1,
            "record": recording.name,
            "model": spec.family.name,
            "signal": spec.signal,
            "unit": source.unit,
            "method": method,
            "dependence": dependence,
            "window_size": str(window),
            "step_size": str(window if step is None else step),
            "prob": prob,
            "seed": seed,
            "simulated": int(recording.simulated),  # NetCDF attributes cannot be Boolean
            "warnings": " ".join(messages),
        },
    )
