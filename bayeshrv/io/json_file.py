"""JSON: a device's log, a list of numbers or of rows, or such a list under a name like "rr"."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io import polar, suunto
from bayeshrv.io.content import numbered_lines
from bayeshrv.io.objects import read_object
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals, check_limit, check_values, failing_as
from bayeshrv.io.unsupported import EXPORT, refusal
from bayeshrv.io.variables import names_beats, read_variables
from bayeshrv.recording import Recording

MAX_ITEMS = 10_000_000
_DEEPEST, _MOST_NAMES = 8, 100_000


def is_json(head: str) -> bool:
    """Lines such as "[800, 810]" one below another, or a title in brackets, are a table."""
    if re.match(r"\[[^\[\]{]*\]\s*[^\s]", head):
        return False
    return bool(re.match(r'\{\s*["}]|\[\s*([\[\]{"]|null|NaN|-?\d[\d.eE+-]*\s*[,\]])', head))


def _parse(text: str, name: str) -> Any:
    check_limit(sum(map(text.count, ",[{")), MAX_ITEMS, "JSON values", name)
    invalid = BayesHRVError(
        f"{name}: it starts as JSON does, but is cut short or is not valid JSON. Export it "
        "again, or give the intervals as text or CSV."
    )
    with failing_as(invalid, ValueError, RecursionError):
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        check_limit(text.count("\n"), MAX_ITEMS // 2, "lines of JSON", name)
        return [json.loads(line) for _, line in numbered_lines(text, name)]  # JSON Lines


def _as_array(items: list[Any], name: str) -> Any:
    """A list of numbers as an array, one of rows as a matrix or a data frame, and else None."""
    check_intervals(len(items) - 1, name)
    kinds = set(map(type, items))
    if kinds == {dict}:
        n_columns = len({key for row in items for key in row})
        check_values(n_columns * len(items), name)
        import pandas as pd

        return pd.DataFrame(items, dtype=object) if len(items) > 1 else None
    if items and (kinds == {list} or kinds <= {int, float, str, type(None)}):
        with suppress(ValueError, TypeError, OverflowError):  # words, or rows of unequal length
            return np.squeeze(np.array(items, dtype=float))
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
    if recording := suunto.read_json_log(document, options) or polar.read_flow(document, options):
        return recording
    found = {}
    for path, array in _arrays(document, "", options.name):
        found[path] = array
        check_limit(len(found), _MOST_NAMES, "named JSON values", options.name)
    del document  # its Python objects take far more memory than the arrays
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
    remedy = EXPORT + choice if lists else EXPORT
    raise refusal(options.name, "JSON with no list named as RR intervals", remedy)
