"""JSON: a device's log, a list of numbers or of rows, or such a list under a name like "rr"."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io import polar_flow, suunto
from bayeshrv.io.devices import check_intervals, check_limit, numbered_lines
from bayeshrv.io.foreign import EXPORT, refusal
from bayeshrv.io.objects import read_object
from bayeshrv.io.options import Options
from bayeshrv.io.variables import MAX_VALUES, names_beats, read_variables
from bayeshrv.recording import Recording

MAX_ITEMS = 10_000_000
_DEEPEST, _MOST_NAMES = 8, 100_000
_NUMBERS = {int, float, type(None)}


def is_json(head: str) -> bool:
    """Lines such as "[800, 810]" one below another, or a title in brackets, are a table."""
    if re.match(r"\[[^\[\]{]*\]\s*[^\s]", head):
        return False
    return bool(re.match(r'\{\s*["}]|\[\s*([\[\]{"]|null|NaN|-?\d[\d.eE+-]*\s*[,\]])', head))


def _parse(text: str, name: str) -> Any:
    check_limit(sum(map(text.count, ",[{")), MAX_ITEMS, "JSON values", name)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        check_limit(text.count("\n"), MAX_ITEMS // 2, "lines of JSON", name)
        return [json.loads(line) for _, line in numbered_lines(text, name)]  # JSON Lines
    except BayesHRVError:
        raise
    except (ValueError, RecursionError) as error:
        raise BayesHRVError(
            f"{name}: it starts as JSON does, but is cut short or is not valid JSON. Export it "
            "again, or give the intervals as text or CSV."
        ) from error


def _as_array(items: list[Any], name: str) -> Any:
    """A list of numbers as an array, one of rows as a matrix or a data frame, and else None."""
    check_intervals(len(items) - 1, name)
    kinds = set(map(type, items))
    try:
        if kinds == {dict}:
            n_columns = len({key for row in items for key in row})
            check_limit(n_columns * len(items), MAX_VALUES, "values in one table", name)
            import pandas as pd

            return pd.DataFrame(items, dtype=object) if len(items) > 1 else None
        if kinds == {list} or kinds <= _NUMBERS | {str}:
            return np.squeeze(np.array(items, dtype=float)) if items else None
    except BayesHRVError:
        raise
    except (ValueError, TypeError, OverflowError):
        pass  # words, or rows of unequal length
    return None


def _arrays(value: Any, path: str, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _arrays(inner, f"{path}.{key[:60]}" if path else key[:60], name, depth + 1)
    elif isinstance(value, list):
        if (array := _as_array(value, name)) is not None:
            yield path, array
        elif len(value) == 1:
            yield from _arrays(value[0], path, name, depth + 1)
    elif isinstance(value, float | int) and abs(value) < 1e9:
        yield path, np.array(float(value))


def read_json(text: str, options: Options) -> Recording:
    document = _parse(text, options.name)
    if suunto.is_json_log(document):
        return suunto.read_json_log(document, options)
    for read_polar in (polar_flow.read_session, polar_flow.read_pulse_intervals):
        if recording := read_polar(document, options):
            return recording
    found = {}
    for path, array in _arrays(document, "", options.name):
        found[path] = array
        check_limit(len(found), _MOST_NAMES, "named JSON values", options.name)
    del document
    if "" in found and found[""].size > 1:
        recording = read_object(found[""], options)
        return replace(recording, assumptions=("A JSON list.", *recording.assumptions))
    lists = [path for path, array in found.items() if array.size > 1]
    named = {
        path: found[path]
        for path in lists
        if any(map(names_beats, (path, *getattr(found[path], "columns", ()))))
    }
    if lists and (options.column is not None or options.channel is not None):
        return read_variables(found, "JSON", options)
    if named:
        scalars = {path: array for path, array in found.items() if array.size == 1}
        return read_variables(scalars | named, "JSON", options)
    choice = f" If a list in it holds them, name it with --column: {', '.join(lists[:10])}."
    raise refusal(
        options.name, "JSON with no list named as RR intervals", EXPORT + choice * bool(lists)
    )
