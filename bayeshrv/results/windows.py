"""One model on sliding windows of a recording."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayeshrv._files import PathLike
from bayeshrv._progress import track
from bayeshrv.conventional.series import choose_beats
from bayeshrv.conventional.settings import INDICES, NN, Bands, Settings, refuse_for_models
from bayeshrv.conventional.table import measure, side_by_side
from bayeshrv.conventional.time_domain import FEWEST
from bayeshrv.errors import BayesHRVError, BayesHRVWarning
from bayeshrv.inference.spec import resolve_spec
from bayeshrv.io import read
from bayeshrv.recording import Recording
from bayeshrv.results.fit import fit
from bayeshrv.results.fit_result import Fit
from bayeshrv.results.spans import Span, window_spans
from bayeshrv.signals import Signal, make_signal
from bayeshrv.signals.derive import BANDS_HZ, interpolated, usable_intervals
from bayeshrv.signals.histogram import MIN_VALUES, is_constant

MAX_INTERPOLATED = 0.1


@dataclass
class _Windows:
    """What each window gave. `warnings` and `attrs` are about them all."""

    spans: list[Span]
    warnings: tuple[str, ...]
    attrs: dict[str, Any]
    rows: list[dict[str, Any]] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    status: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, row: dict[str, Any], size: int, status: str, notes: Sequence[str] = ()) -> None:
        self.rows.append(row)
        self.sizes.append(size)
        self.status.append(status)
        self.notes.append(" ".join(notes))


def _cut(source: Signal, beats_s: np.ndarray, span: Span) -> tuple[Signal, str | None]:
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


def _fit_each(
    recording: Recording,
    kind: str,
    fit_one: Callable[[Signal], Fit],
    window: int | str,
    step: int | str,
    prob: float,
    progress: bool,
) -> _Windows:
    source = make_signal(recording, kind)
    # The bands are sampled evenly in time, so their samples are not beats.
    is_band = kind in BANDS_HZ
    beats_s = recording.end_s[usable_intervals(recording, kind)[0]] if is_band else source.time_s
    spans = window_spans(recording, beats_s, window, step)
    found = _Windows(spans, source.warnings, {"signal": kind, "unit": source.unit})
    for span in track(spans, "Windows", show=progress):
        part, obstacle = _cut(source, beats_s, span)
        if obstacle:
            found.add({}, part.values.size, obstacle)
            continue
        result = fit_one(part)
        status = "not converged" if not result.converged else "ok" if span.whole else "partial"
        found.add(_estimates(result, prob), part.values.size, status, result.warnings)
    return found


def _measure_each(
    recording: Recording,
    settings: Settings,
    window: int | str,
    step: int | str,
    prob: float,
    progress: bool,
) -> _Windows:
    """The beats are told apart once, in the whole recording."""
    chosen, ectopic = choose_beats(recording, settings.clean), recording._ectopic
    beats_s = chosen.end_s[usable_intervals(chosen, "rr")[0]]
    attrs = {"model": INDICES, "signal": NN, "unit": "ms", "clean": int(settings.clean)}
    attrs |= {"bands": list(settings.bands), "detrend": settings.detrend or 0.0}
    found = _Windows(window_spans(chosen, beats_s, window, step), chosen.warnings, attrs)
    for span in track(found.spans, "Windows", show=progress):
        if (size := len(range(*span.within(beats_s)))) < FEWEST:
            found.add({}, size, "too little data")
            continue
        first, last = span.within(chosen.end_s)
        result = measure(chosen.slice(first, last), settings, ectopic[first:last])
        row = side_by_side(result.table(prob))
        found.add(row, result.n, "ok" if span.whole else "partial", result.warnings)
    return found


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
    clean: bool | None = None,
    bands: Bands | None = None,
    detrend: float | None = None,
    prob: float = 0.95,
    seed: int = 0,
    warn: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Fit one model to each window of a recording, or of anything that `read` takes.

    `window` and `step` are both numbers of usable beats, or both times such as "30min". By default
    windows do not overlap. `prob` is the probability of the intervals, and the other options are
    those of `fit`.

    The model "indices" gives the conventional indices, with `bands` and `detrend` as for `indices`.
    They are of sinus beats unless `clean` is False, and a model's fit is only if it is True.

    Returns
    -------
    xarray.Dataset
        Along `window`: `time_s` (the middle), `start_s`, `end_s`, the number of values `n`,
        `status`, whether its fit `warned`, and `<name>`, `<name>_lower` and `<name>_upper` for each
        parameter. `status` is "ok", "partial" (cut short by the end of the recording) or "not
        converged"; or, with NaN estimates, "too little data", "constant" or "interpolated".
    """
    step = window if step is None else step
    if model == INDICES:
        if given := [k for k, v in {"signal": signal, "components": components}.items() if v]:
            raise BayesHRVError(f"{given[0]} is for a model, and not for indices. Leave it out.")
        settings = Settings.checked(clean is not False, bands, detrend)
        recording = read(data)
        found = _measure_each(recording, settings, window, step, prob, progress)
    else:
        refuse_for_models(bands=bands, detrend=detrend)
        spec = resolve_spec(model, signal=signal, components=components, priors=priors)
        if spec.components is None:
            raise BayesHRVError(
                "Windows compare only if they share one K. Give components a number."
            )
        recording = read(data)
        recording = recording.clean() if clean and not recording.cleaned else recording
        options: dict[str, Any] = {"method": method, "dependence": dependence, "seed": seed}
        fit_one = partial(
            fit, model=model, components=components, priors=priors, warn=False, **options
        )
        found = _fit_each(recording, spec.signal, fit_one, window, step, prob, progress)
        found.attrs |= {"model": spec.family.name, **options}
    if not any(found.rows):
        raise BayesHRVError(
            f"{recording.name}: no window can be fitted "
            f"({_tally(found.status) or 'no usable beats'}). Each needs "
            f"{FEWEST if model == INDICES else MIN_VALUES} usable beats that vary; use a longer "
            "window or recording."
        )
    messages = [*found.warnings, *_cautions(found.status, found.notes)]
    for message in messages if warn else ():
        warnings.warn(message, BayesHRVWarning, stacklevel=2)

    start_s, end_s = np.array([(span.start_s, span.end_s) for span in found.spans]).T
    times = {"time_s": (start_s + end_s) / 2, "start_s": start_s, "end_s": end_s}
    return xr.Dataset(
        {
            "n": ("window", found.sizes),
            "status": ("window", found.status),
            **_stack(found.rows),
            "warned": ("window", [bool(note) for note in found.notes]),
        },
        {name: ("window", values) for name, values in times.items()},
        {
            "bayeshrv_windows_format": 1,
            "record": recording.name,
            **found.attrs,
            "window_size": str(window),
            "step_size": str(step),
            "prob": prob,
            "simulated": int(recording.simulated),  # NetCDF attributes cannot be Boolean
            "warnings": " ".join(messages),
        },
    )
