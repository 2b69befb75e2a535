"""One model on sliding windows of a recording."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv._files import PathLike
from bayeshrv._progress import track
from bayeshrv.conventional.settings import Bands
from bayeshrv.errors import BayesHRVError, BayesHRVWarning
from bayeshrv.estimators import find_estimator, refuse_unused
from bayeshrv.io import read
from bayeshrv.recording.clock import CLOCK_WARNING
from bayeshrv.recording.spans import window_spans
from bayeshrv.results.fit import check_settings


def _row(summary: pd.DataFrame) -> dict[str, Any]:
    """Each quantity with its `_lower` and `_upper`. The entries of a vector are put together."""
    row: dict[str, Any] = {}
    for label, *numbers in summary[["estimate", "lower", "upper"]].itertuples():
        name, is_entry, _ = label.partition("[")
        for key, number in zip((name, f"{name}_lower", f"{name}_upper"), numbers, strict=True):
            row[key] = [*row.get(key, ()), number] if is_entry else number
    return row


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


def _cautions(status: list[str], notes: list[tuple[str, ...]]) -> list[str]:
    """The windows' own warnings, as one message for each of three kinds."""
    messages = []
    if failed := status.count("not converged"):
        messages.append(
            f"The fit did not converge in {failed} of {len(status)} windows. Their status says "
            "so; do not rely on their estimates."
        )
    sound = [own for state, own in zip(status, notes, strict=True) if state != "not converged"]
    for is_clock, what in ((False, "{} warned"), (True, CLOCK_WARNING + " matters in {}")):
        texts = (
            " ".join(n for n in own if n.startswith(CLOCK_WARNING) == is_clock) for own in sound
        )
        if found := list(filter(None, texts)):
            count = f"{len(found)} of {len(status)} windows"
            messages.append(f"{what.format(count)}. The first: {found[0]}")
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
    clock: str = "recorded",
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
    check_settings(method=method, dependence=dependence, seed=seed)
    step = window if step is None else step
    options: dict[str, Any] = {"signal": signal, "components": components}
    options |= {"bands": bands, "detrend": detrend}
    shared: dict[str, Any] = {"method": method, "dependence": dependence, "clock": clock}
    estimator = find_estimator(model, priors=priors, clean=clean, **shared, **options)
    refuse_unused([estimator], **options)
    recording = read(data)
    if clean and estimator.clean is None and not recording.cleaned:
        recording = recording.clean()
    source = estimator.windowed(recording, seed)
    spans = window_spans(source.recording, source.beats_s, window, step)

    sizes, rows, status, notes = [], list[dict[str, Any]](), [], list[tuple[str, ...]]()
    for span in track(spans, "Windows", show=progress):
        size, result = source.estimate(span)
        sizes.append(size)
        if isinstance(result, str):
            rows.append({})
            status.append(result)
            notes.append(())
        else:
            rows.append(_row(result.summary(prob)))
            status.append(
                ("ok" if span.whole else "partial") if result.converged else "not converged"
            )
            notes.append(result.warnings)
    if not any(rows):
        raise BayesHRVError(
            f"{recording.name}: no window can be fitted ({_tally(status) or 'no usable beats'}). "
            f"Each needs {estimator.FEWEST_BEATS} usable beats that vary; use a longer window or "
            "recording."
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
            **source.attrs,
            "clock": clock,
            "window_size": str(window),
            "step_size": str(step),
            "prob": prob,
            "simulated": int(recording.simulated),  # NetCDF attributes cannot be Boolean
            "warnings": " ".join(messages),
        },
    )
