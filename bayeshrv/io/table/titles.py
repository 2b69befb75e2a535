"""Columns found by their titles, and the titles that name a subject, a file or a condition."""

import re

from bayeshrv.errors import BayesHRVError

_PEOPLE = ("subject", "participant", "patient", "person", "volunteer", "proband", "athlete", "subj")
_ENDINGS = ("", "id", "code", "no", "nr", "number")
PERSON_TITLES = (*(who + end for who in _PEOPLE for end in _ENDINGS), "animalid", "pid", "id")
# In a manifest these may be covariates. Beside a row for each beat, they can only name a subject.
_FURTHER = (
    "sub", "sbj", "sid", "pat", "ppt", "vp", "teilnehmer", "user", "name", "animal", "mouse", "rat",
    "dog", "horse",
)  # fmt: skip
_FILES = ("file", "filename", "path", "record", "recording")
_CONDITIONS = (
    "condition", "cond", "group", "arm", "treatment", "session", "ses", "visit", "timepoint", "day",
    "task", "phase", "trial", "run", "block", "posture", "position", "bedingung", "gruppe",
)  # fmt: skip
_ENDING = f"({'|'.join(_ENDINGS)}|num|idx|name|label)"
_SUBJECT = re.compile(f"({'|'.join((*PERSON_TITLES, *_FURTHER, *_FILES))}){_ENDING}")
_CONDITION = re.compile(f"({'|'.join(_CONDITIONS)}){_ENDING}")


def fold_title(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def find_columns(titles: list[str], roles: dict[str, tuple[str, ...]]) -> dict[str, int]:
    """The index of each role that has a column. A role's earlier names are preferred."""
    folded = [fold_title(title) for title in titles]
    return {
        role: folded.index(found[0])
        for role, names in roles.items()
        if (found := [name for name in names if name in folded])
    }


def find_by_name_or_number(choice: str | int, names: list[str], what: str, source: str) -> int:
    """The index of a column or sheet that is given by name, or by number from 1."""
    wanted, folded = str(choice).strip().lower(), [name.strip().lower() for name in names]
    if isinstance(choice, str) and wanted in folded:
        return folded.index(wanted)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listed = ", ".join(f"{i} {name}".strip() for i, name in enumerate(names, 1))
    raise BayesHRVError(f"{source}: no {what} {choice!r}. Give --{what} one of: {listed}.")


def names_subject(title: str) -> bool:
    """Whether the title names a person, an animal, or the file that the rows came from."""
    return bool(_SUBJECT.fullmatch(fold_title(title)))


def names_file(title: str) -> bool:
    return fold_title(title).startswith(_FILES) and names_subject(title)


def names_condition(title: str) -> bool:
    return bool(_CONDITION.fullmatch(fold_title(title)))
