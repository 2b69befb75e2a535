"""The titles of columns that say whose recording a row belongs to, and in which condition."""

import re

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


def names_subject(title: str) -> bool:
    """Or the file that the rows came from."""
    return bool(_SUBJECT.fullmatch(fold_title(title)))


def names_file(title: str) -> bool:
    return fold_title(title).startswith(_FILES) and names_subject(title)


def names_condition(title: str) -> bool:
    return bool(_CONDITION.fullmatch(fold_title(title)))
