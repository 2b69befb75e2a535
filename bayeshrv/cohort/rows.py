"""From the rows of a manifest's table to its entries."""

import os
from collections import Counter
from pathlib import Path

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.asides import Row, find_asides
from bayeshrv.cohort.columns import TITLES, find_roles, is_blank, is_header, name_roles, row_flags
from bayeshrv.cohort.conditions import names_episodes
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.parts import Part
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.physionet import SCHEME
from bayeshrv.io.sheets import find_columns
from bayeshrv.io.table.cells import Rows


def _find_table(readings: list[Rows], name: str, needs_group: bool) -> tuple[list[str], Rows]:
    """The titles, and the rows below them at the same width."""
    tables = [
        rows[first:]
        for rows in readings
        for first, (_, cells) in enumerate(rows[:50])
        if is_header(cells, needs_group=needs_group)
    ]
    if not tables:
        raise BayesHRVError(
            f"{name}: no header row with the columns path and group (or condition). Add one, and "
            "save the manifest as CSV or .xlsx; subject and covariates are optional."
        )
    (_, titles), *rows = max(tables, key=lambda table: "group" in find_columns(table[0][1], TITLES))
    while not titles[-1]:
        titles = titles[:-1]
    places, body = find_columns(titles, TITLES), []
    for title, count in Counter(title.lower() for title in titles if title).items():
        if count > 1:
            raise BayesHRVError(f"{name}: {count} columns are named {title!r}. Rename one.")
    for line, cells in rows:
        if cells[0].startswith(("#", "```")) and not any(cells[1:]):
            continue
        if any(cells[len(titles) :]) or any("\n" in cells[i] for i in places.values() if cells[i:]):
            raise BayesHRVError(
                f"{name}: line {line} does not fit the {len(titles)} columns of the header. "
                "Put quotes around a cell that holds the separator, and close every quote."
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
    readings: list[Rows], folder: Path, name: str, *, needs_group: bool
) -> tuple[list[Entry], list[str], dict[str, str], list[str]]:
    """The entries, the `episodes` cell of each, the columns' roles, and warnings."""
    titles, body = _find_table(readings, name, needs_group)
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
        if not places.keys() & {"group", "condition"} or any(named):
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
