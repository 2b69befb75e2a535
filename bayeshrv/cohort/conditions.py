"""Several records of one person: one for each label of the episodes, and pairs not declared."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.parts import FilePart
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.episodes import OWN_ANNOTATIONS, TimeRange, find_episodes, read_episodes
from bayeshrv.io.table.cells import is_value


def _condition_title(entry: Entry) -> str:
    return next((title for title in entry.covariates if title.lower() == "condition"), "condition")


def names_episodes(cell: str, folder: Path, source: str) -> bool:
    """Whether a cell leads to episodes, and is no covariate such as their number."""
    named = cell.lower() == OWN_ANNOTATIONS or re.search(r"\.(csv|tsv|txt|xlsx)$", cell.lower())
    return bool(named or (not cell.isdecimal() and find_episodes(cell, folder, source)))


def split_by_label(
    entry: Entry, episodes: str, folder: Path, *, has_group: bool, reading: Mapping[str, Any]
) -> tuple[list[Entry], list[str]]:
    """A record for each label, or for the one that the row's condition names, and any warnings.

    Episodes that cannot be read leave one record, which fails with the reason.
    """
    title = _condition_title(entry)
    wanted = entry.covariates.get(title, "")
    entry = replace(entry, covariates=entry.covariates | {title: wanted})
    if not (episodes and entry.source):
        return [entry], []
    part = entry.part or FilePart({})

    def labelled(label: str, spans: tuple[TimeRange, ...], problem: str = "") -> Entry:
        return replace(
            entry,
            record=f"{entry.record} [{label}]" if label else entry.record,
            group=entry.group if has_group else label,
            covariates=entry.covariates | {title: label},
            part=replace(part, label=label, spans=spans),
            problem=problem,
        )

    try:
        by_label, notes = read_episodes(episodes, folder, entry.source, {**reading, **part.reading})
    except BayesHRVError as error:
        return [labelled(wanted, (), str(error))], []
    if wanted and wanted not in by_label:
        problem = (
            f"{entry.record}: no episode is labelled {wanted!r}; the labels are "
            f"{list_first_few(sorted(by_label))}. Correct the condition, or remove the row."
        )
        return [labelled(wanted, (), problem)], notes
    return [labelled(k, by_label[k]) for k in ([wanted] if wanted else sorted(by_label))], notes


def _levels(entry: Entry) -> tuple[str, ...]:
    """Its group and condition. Without a group, any covariate in words may be a condition."""
    if entry.group:
        return entry.group, entry.covariates.get(_condition_title(entry), "")
    return tuple(cell for cell in entry.covariates.values() if not is_value(cell))


def warn_of_pairs(entries: list[Entry]) -> list[str]:
    """For entries with no declared subject: whether most files have a namesake in another group.

    Names count as the same if only the group's name sets them apart, as p1_pre and p1_post.
    """
    by_name = defaultdict(list)
    for entry in (entry for entry in entries if entry.source):
        cell = _levels(entry)
        name = PurePosixPath(entry.source).name.lower()
        for word in filter(None, cell):
            name = re.sub(rf"(?<![a-z]){re.escape(word.lower())}(?![a-z])", "", name, count=1)
        by_name[name].append((cell, entry))
    alike = [
        [entry.record for _, entry in same]
        for same in by_name.values()
        if len({cell for cell, _ in same}) > 1 and len({entry.source for _, entry in same}) > 1
    ]
    if len(alike) < 2 or 2 * sum(map(len, alike)) < len(entries):
        return []
    return [
        f"The files' names look paired, as in {' and '.join(alike[0][:2])}, but each file counts "
        "as a different person. If they are the same people, give a manifest with a column "
        "subject, and the same subject in all the rows of one person."
    ]
