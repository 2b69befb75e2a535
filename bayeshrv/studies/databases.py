"""The PhysioNet records that a folder holds, and those that it lacks."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayeshrv._files import PathLike, note_input
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.physionet import DATABASES, default_folder

HEALTHY_SUBJECTS = "rr-interval-healthy-subjects"
SIZES = {
    "nsr2db": 54, "nsrdb": 18, "chf2db": 29, "chfdb": 15, "ltstdb": 86, "ltafdb": 84,
    HEALTHY_SUBJECTS: 147, "shareedb": 139,
}  # fmt: skip


def _files(root: Path, database: str) -> dict[str, Path]:
    """One file for each record: the database's own kind, or else a text export."""
    places = [root / database, root / "physionet" / database]
    if root.name == database:
        places.append(root)
    folder = next((place for place in places if place.is_dir()), places[0])
    found = {
        path.name.removesuffix(suffix): path
        for suffix in (".txt.gz", ".txt", DATABASES[database][0])
        for path in folder.glob(f"*{suffix}")
    }
    return {name: found[name] for name in sorted(found) if name[-1].isdecimal() and name[0] != "."}


def _ages(folder: Path) -> dict[int, float]:
    """The list of healthy subjects drops the leading zeros of their files' names."""
    note_input(folder / "patient-info.csv")
    try:
        table = pd.read_csv(folder / "patient-info.csv").iloc[:, :2]
    except (OSError, ValueError):
        return {}
    return dict(table.apply(pd.to_numeric, errors="coerce").dropna().to_numpy())


def find_records(
    data: PathLike | None, databases: Sequence[str], limit: int | None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each record, by path: its database, name, subject, and age if a list gives it."""
    root = Path(data or default_folder()).expanduser().absolute()
    rows, notes = [], []
    for database in databases:
        files = _files(root, database)
        if not files:
            notes.append(f"{database} is missing. Fetch it with: bayeshrv download {database}")
            continue
        if len(files) < SIZES[database]:
            notes.append(f"{database}: {len(files)} of its {SIZES[database]} records are here.")
        if limit and limit < len(files):
            notes.append(f"{database}: only the first {limit} of {len(files)} records were used.")
        ages = _ages(next(iter(files.values())).parent)
        for name, path in list(files.items())[:limit]:
            note_input(path)
            # In ltstdb, the last digit numbers the records of one subject.
            subject = f"{database}/{name[:-1] if database == 'ltstdb' else name}"
            age = ages.get(int(name)) if name.isdecimal() else None
            rows.append([path.as_posix(), database, name, subject, age])
    if not rows:
        raise BayesHRVError(
            f"{root}: it holds none of the databases {', '.join(databases)}. Give the folder that "
            "has them as sub-folders, or fetch each with `bayeshrv download`."
        )
    table = pd.DataFrame(rows, columns=["path", "database", "name", "subject", "age"])
    return table.astype({"age": float}).set_index("path"), notes
