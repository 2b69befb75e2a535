"""From the rows of a manifest's table to its entries."""

import os
import re
from collections import Counter
from pathlib import Path

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.asides import Row, find_asides, is_unit
from bayeshrv.cohort.columns import TITLES, find_roles, is_blank, name_roles, row_flags
from bayeshrv.cohort.conditions import names_episodes
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.parts import Part
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.physionet import SCHEME
from bayeshrv.io.sheets import find_columns
from bayeshrv.io.table.cells import Rows, is_value

_SEPARATOR = r"[,;\t|]"
_LIKE_A_PATH = re.compile(r".*\.\w+|\S*[\d/\\]\S*")


def _header_rank(table: Rows) -> tuple[bool, ...]:
    """How surely the first row is the header, and no title that holds a word such as "File".

    A group or a condition settles it. Otherwise the row must be split at the right separator,
    and have a path beneath it.
    """
    (_, titles), *rows = table
    places = find_columns(titles, TITLES)
    if "group" in places or {"condition", "episodes"} & {title.lower() for title in titles}:
        return True, "group" in places
    place = places["path"]
    beneath = (cells[place] for _, cells in rows if cells[place:] and cells[0][:1] != "#")
    first = next((cell for cell in beneath if not is_unit(cell)), "")
    return False, not re.search(_SEPARATOR, titles[place]), bool(_LIKE_A_PATH.fullmatch(first))


def _runs_on(cells: list[str], places: dict[str, int], width: int) -> bool:
    """Whether an open quote has swallowed further rows. A remark may well have several lines."""
    if any("\n" in cells[i] for i in places.values() if cells[i:]):
        return True
    further = (re.split(_SEPARATOR, line) for cell in cells for line in cell.splitlines()[1:])
    return any(len(row) >= width and _LIKE_A_PATH.fullmatch(row[places["path"]]) for row in further)


def _find_table(readings: list[Rows], name: str) -> tuple[list[str], Rows]:
    """The titles, and the rows below them at the same width."""
    tables = [
        rows[first:]
        for rows in readings
        for first, (_, cells) in enumerate(rows[:50])
        if "path" in find_columns(cells, TITLES) and all(cells != row[1] for row in rows[:first])
    ]
    if not tables:
        raise BayesHRVError(
            f"{name}: no header row with the column path. Add one, and save the manifest as CSV "
            "or .xlsx; group, subject and covariates are optional. A long table of beats needs "
            "the column subject instead."
        )
    (_, titles), *rows = max(tables, key=_header_rank)
    titles = [" ".join(title.splitlines()) for title in titles]
    while not titles[-1]:
        titles = titles[:-1]
    places, body = find_columns(titles, TITLES), []
    for title, count in Counter(title.lower() for title in titles if title).items():
        if count > 1:
            raise BayesHRVError(f"{name}: {count} columns are named {title!r}. Rename one.")
    for line, cells in rows:
        if cells[0].startswith(("#", "```")) and not any(cells[1:]):
            continue
        if any(cells[len(titles) :]) or _runs_on(cells, places, len(titles)):
            raise BayesHRVError(
                f"{name}: line {line} does not fit the {len(titles)} columns of the header. "
                "Put quotes around a cell that holds the separator, close every quote, and keep "
                "each path, group and subject on one line."
            )
        cells = [" ".join(c.splitlines()) for c in cells] + [""] * (len(titles) - len(cells))
        if cells[: len(titles)] != titles:  # the header comes again where two lists were joined
            body.append((line, cells))
    return titles, body


def _covariates(titles: list[str], cells: list[str], fixed: dict[str, int]) -> dict[str, str]:
    return {title: cells[i] for i, title in enumerate(titles) if title and i not in fixed.values()}


def _row(titles: list[str], cells: list[str], fixed: dict[str, int], folder: Path) -> Row:
    source = written = cells[fixed["path"]].replace("\\", "/")
    if written and not written.startswith(SCHEME):
        source = str((folder / os.path.expanduser(written)).absolute())  # noqa: PTH111
    others = _covariates(titles, cells, fixed)
    condition = next((cell for title, cell in others.items() if title.lower() == "condition"), "")
    group = cells[fixed["group"]] if "group" in fixed else condition
    subject = cells[fixed["subject"]] if "subject" in fixed else ""
    return Row(written, source, group, subject, [*others.values()])


def _name(path: str, written: dict[str, str], flags: tuple[str, ...]) -> str:
    chosen = ", ".join(f"{flag} {written[flag]}" for flag in flags if flag in written)
    return f"{path} [{chosen}]" if chosen else path


def read_table(
    readings: list[Rows], folder: Path, name: str
) -> tuple[list[Entry], list[str], dict[str, str], list[str]]:
    """The entries, the `episodes` cell of each, the columns' roles, and warnings."""
    titles, body = _find_table(readings, name)
    fixed = find_columns(titles, TITLES)
    rows = [(line, cells, _row(titles, cells, fixed, folder)) for line, cells in body]
    asides = find_asides([row for _, _, row in rows])
    left_out = [line for (line, _), aside in zip(body, asides, strict=True) if aside]
    rows = [row for row, aside in zip(rows, asides, strict=True) if not aside]
    places, notes = find_roles(titles, [cells for _, cells, _ in rows])
    if left_out:
        notes.append(
            f"{len(left_out)} row(s) of the manifest give units or totals and no recording, and "
            f"are left out: line(s) {list_first_few(left_out)}."
        )
    episodes = [""] * len(rows)
    for i in (i for i, title in enumerate(titles) if title.lower() == "episodes"):
        named = (names_episodes(cells[i], folder, row.source) for _, cells, row in rows)
        worded = any(not is_blank(cells[i]) and not is_value(cells[i]) for _, cells, _ in rows)
        if (worded and not places.keys() & {"group", "condition"}) or any(named):
            places["episodes"] = i
            episodes = ["" if is_blank(cells[i]) else cells[i] for _, cells, _ in rows]
    entries = []
    for line, cells, row in rows:
        path, (reading, written) = row.path or f"(line {line})", row_flags(places, cells)
        # Two columns or sheets of one file may well be two people, unlike two of its stretches.
        series = ("sheet", "column")
        person = cells[places["subject"]] if "subject" in places else ""
        subject = row.subject or ("" if is_blank(person) else person)
        entries.append(
            Entry(
                _name(path, written, (*series, "channel", "rhythm", "start", "duration", "end")),
                row.source,
                row.group,
                subject or _name(path, written, series),
                _covariates(titles, cells, fixed),
                Part(reading) if reading else None,
            )
        )
    return entries, episodes, name_roles(titles, places), notes
