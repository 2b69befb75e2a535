"""The choice of the variable that holds the beats or an ECG, in a MATLAB or JSON file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.arrays import read_arrays
from bayeshrv.io.ecg.choice import find_channel
from bayeshrv.io.objects import read_object
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import MAX_VALUES, check_intervals, check_values
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import is_rising

type Variables = Mapping[str, Any]  # arrays or data frames, by a path such as "data.rr{2}"

_FEWEST, _MOST_TRIED, _MOST_LISTED, _MOST_CHANNELS = 10, 12, 20, 200
_INTERVALS = re.compile(r"(rri?|nni?|ibi|bbi|ppi)s?(intervals?|ms|data)?|intervals?")
_BEATS = re.compile(r"r?peaks?|qrs|beats?|rlocs?|locs|rwaves?")
_TIMES = re.compile(r"t|times?|timestamps?")
_MARKS = re.compile(r"flags?|annot\w*|labels?|artefacts?|artifacts?|outliers?")
_ECG = re.compile(r"e[ck]g")
_RATE = re.compile(r"fs|sr|srate|sfreq|sampl(e|ing)_?(rate|freq(uency)?)", re.IGNORECASE)


def _title(path: str) -> str:
    """The "rr" of "data.rr{2}"."""
    return re.sub(r"[{(\[]\d+[})\]]", "", path).rpartition(".")[2]


def _name_matches(pattern: re.Pattern[str], path: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", _title(path)).lower())
    return any(map(pattern.fullmatch, words))


def names_beats(path: str) -> bool:
    return _name_matches(_INTERVALS, path) or _name_matches(_BEATS, path)


def _listed(paths: list[str]) -> str:
    more = len(paths) - _MOST_LISTED
    return ", ".join(p[:60] for p in paths[:_MOST_LISTED]) + (
        f" and {more} more" if more > 0 else ""
    )


def _stated_rate(variables: Variables) -> float | None:
    rates = {
        float(value.item())
        for path, value in variables.items()
        if isinstance(value, np.ndarray) and value.size == 1 and _RATE.fullmatch(_title(path))
    }
    return rates.pop() if len(rates) == 1 else None


def _as_table(path: str, variables: Variables) -> Any:
    """A vector under its name, which may state a unit, beside the times and flags of its beats."""
    import pandas as pd

    values, parent = variables[path], path.rpartition(".")[0]
    is_time = is_rising(values.astype(float))
    beside = {
        _title(other): array
        for other, array in variables.items()
        if isinstance(array, np.ndarray)
        and array.shape == values.shape
        and other.rpartition(".")[0] == parent
        and (_name_matches(_MARKS, other) or (_name_matches(_TIMES, other) and not is_time))
    }
    return pd.DataFrame(dict(list(beside.items())[:2]) | {_title(path): values})


def _read_one(path: str, variables: Variables, kind: str, options: Options) -> Recording:
    source, name = variables[path], options.name
    options = replace(options, name=f"{name}, variable {path[:60]}")
    check_intervals(max(source.shape, default=0) - 1, options.name)
    check_values(source.size, options.name)
    notes, warnings = [f"{kind}, variable {path[:60]}."], []
    if source.ndim == 1:
        rate = None if options.unit not in (None, "samples") else _stated_rate(variables)
        if rate and options.rate is None and np.array_equal(source, np.round(source)):
            in_ms = _name_matches(re.compile("ms|msec"), path)
            if options.unit or (is_rising(source.astype(float)) and not in_ms):
                options = replace(options, unit="samples", rate=rate)
                notes.append("The rate is the one that the file states.")
            elif rate != 1000 and not in_ms:
                warnings.append(
                    f"The file states a rate of {rate:g} Hz. If the values are samples, give "
                    "--unit samples."
                )
        source = _as_table(path, variables)
        if options.column is not None:  # by name, since the table may gain other columns
            options = replace(options, column=source.columns[-1])
    recording = read_object(source, options)
    return replace(
        recording,
        name=name,
        assumptions=(*notes, *recording.assumptions),
        reading_warnings=(*recording.reading_warnings, *warnings),
    )


def _read_chosen(paths: list[str], variables: Variables, kind: str, options: Options) -> Recording:
    """`--column` is a variable's name or number, with ":COLUMN" for a column of a matrix."""
    wanted, _, column = str(options.column).strip().partition(":")
    found = (
        [path for path in paths if path == wanted]
        or [path for path in paths if path.lower() == wanted.lower()]
        or [path for path in paths if _title(path).lower() == wanted.lower()]
    )
    if not found and len(paths) == 1 and variables[paths[0]].ndim == 2:
        return _read_one(paths[0], variables, kind, options)
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(paths):
        found = [paths[int(wanted) - 1]]
    if len(found) != 1:
        raise BayesHRVError(
            f"{options.name}: no one variable is called {wanted!r}. Give --column one of: "
            f"{_listed(found or paths)}. NAME:2 is the second column of a matrix."
        )
    inner = wanted if variables[found[0]].ndim == 1 else column or None
    return _read_one(found[0], variables, kind, replace(options, column=inner))


def _same_beats(one: Recording, other: Recording) -> bool:
    """Beat times may lack the first interval of the series that they go with."""
    n = min(one.n_intervals, other.n_intervals)
    close = np.allclose(one.rr_ms[-n:], other.rr_ms[-n:], rtol=0, atol=1)
    return close and abs(one.n_intervals - other.n_intervals) <= 1


def _read_beats(variables: Variables, kind: str, options: Options) -> Recording:
    """The variable that `--column` names, or else the only one that could hold the beats."""
    paths = [path for path, value in variables.items() if value.size > 1 and value.ndim <= 2]
    if not paths:
        raise BayesHRVError(
            f"{options.name}: this {kind} file holds no vector or matrix of real numbers. Save "
            "the intervals as a plain vector, not as a table or another object."
        )
    if options.column is not None:
        return _read_chosen(paths, variables, kind, options)
    paths = [path for path in paths if variables[path].size >= _FEWEST] or paths
    signals = [path for path in paths if _name_matches(_ECG, path) and not names_beats(path)]
    likely = [path for path in paths if names_beats(path)] or [p for p in paths if p not in signals]
    if len(paths) == 1 and not signals:
        return _read_one(likely[0], variables, kind, options)
    read, faults = {}, []
    few = len(likely) <= _MOST_TRIED and sum(variables[p].size for p in likely) <= MAX_VALUES // 3
    for path in likely if few or len(likely) == 1 else ():
        try:
            read[path] = _read_one(path, variables, kind, options)
        except BayesHRVError as error:
            faults.append(error)
    if read:
        best = max(read.values(), key=lambda recording: recording.n_intervals)
        if all(_same_beats(best, other) for other in read.values()):
            others = [path for path in paths if read.get(path) is not best]
            unused = f"Variables not read as beats: {_listed(others)}."
            return replace(best, assumptions=(*best.assumptions, unused))
    elif signals and not any(map(names_beats, likely)):
        raise BayesHRVError(
            f"{options.name}: the variable {signals[0][:60]} is named as an ECG, but is too short "
            "for one. If it holds intervals, give --column and --unit."
        )
    elif len(faults) == 1:
        raise faults[0]
    elif faults:
        raise BayesHRVError(
            f"{options.name}: none of the variables {_listed(likely)} reads as beats. Name one "
            "with --column to see why, and give its --unit."
        )
    raise BayesHRVError(
        f"{options.name}: the variables {_listed(list(read) or likely)} could each hold the "
        "beats. Choose one with --column."
    )


def _signals(variables: Variables, options: Options) -> list[tuple[str, np.ndarray]]:
    """The vectors, and the matrices' columns as NAME:2, that are as long as the likeliest ECG."""
    vectors: dict[str, np.ndarray] = {}
    for path, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size > 1:
            if value.ndim == 1:
                vectors[path] = value
            elif value.ndim == 2 and min(value.shape) <= _MOST_CHANNELS:
                rows = value if value.shape[1] > value.shape[0] else value.T
                vectors |= {f"{path}:{k}": row for k, row in enumerate(rows, 1)}
    paths, wanted = list(vectors), options.channel or options.column
    is_name = isinstance(wanted, str) and not wanted.isdecimal()
    index = find_channel(str(wanted), paths) if is_name else None
    named = [p for p in paths if _name_matches(_ECG, p)] if index is None else [paths[index]]
    length = max((vectors[path].size for path in named or paths), default=0)
    return [(path, vector) for path, vector in vectors.items() if vector.size == length]


def read_variables(
    variables: Variables,
    kind: str,
    options: Options,
    read_beats: Callable[[], Recording] | None = None,
) -> Recording:
    """The beats that a variable holds, or else those that are detected in an ECG among them."""
    without_channel = replace(options, channel=None)
    return read_arrays(
        partial(_signals, variables, options),
        read_beats or partial(_read_beats, variables, kind, without_channel),
        options,
        f"{kind}.",
        rate=_stated_rate(variables),
    )
