"""Writing a file whole or not at all, and never over one that the same task has read.

A task is one command, or one call of a function that both reads and writes. It runs inside
`protect_inputs`. Readers call `note_input`, and `atomic_path` refuses whatever they noted.
Nothing is remembered between tasks, so a program may load a fit and then save it again.
"""

import os
import stat
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from bayeshrv.errors import BayesHRVError

type PathLike = str | os.PathLike[str]
type Identity = tuple[int, int] | str

PAGES, FIGURES, TABLES = (".html", ".htm"), (".png", ".svg", ".pdf"), (".xlsx", ".csv")
_FORMATS = {
    *PAGES, *FIGURES, *TABLES, ".nc", ".txt", ".tsv", ".json", ".xml", ".md", ".tex", ".rtf",
    ".doc", ".docx", ".odt", ".ppt", ".pptx", ".xls", ".xlsm", ".ods", ".parquet", ".mat", ".sav",
    ".jpg", ".jpeg", ".tif", ".tiff", ".gif", ".bmp", ".webp", ".eps", ".ps", ".emf", ".zip", ".gz",
}  # fmt: skip
_RECORD_SUFFIXES = (".dat", ".atr", ".ecg", ".qrs")
_HEADER_BYTES = 1_000_000


@dataclass(frozen=True)
class _Task:
    """The files that a task has read and those that it will write, as the user spelled them."""

    inputs: dict[Identity, Path] = field(default_factory=dict)
    outputs: dict[Identity, Path] = field(default_factory=dict)


_TASK: ContextVar[_Task | None] = ContextVar("bayeshrv_task", default=None)


@contextmanager
def protect_inputs() -> Iterator[None]:
    """Run a block, or a decorated function, as one task. Inside another task it joins that one."""
    token = _TASK.set(_TASK.get() or _Task())
    try:
        yield
    finally:
        _TASK.reset(token)


def note_input(path: PathLike) -> None:
    """Keep the running task from replacing this file. A missing file needs no protection."""
    task = _TASK.get()
    if task is None or not os.path.isfile(path):  # noqa: PTH113 (it never raises)
        return
    identity = _identity(path)
    task.inputs.setdefault(identity, Path(path))
    # An output may since have been deleted, and its inode number reused by another file.
    if (output := task.outputs.get(identity)) and _identity(output) == identity:
        raise _replaces_input(output, Path(path))


def note_record(path: Path) -> None:
    """Note a recording. Beside a WFDB header, note the record's other files too, read or not."""
    note_input(path)
    if _TASK.get() is None:
        return
    stem = Path(path.name.removesuffix(".gz")).stem
    for header in (path.parent / f"{stem}{suffix}" for suffix in (".hea", ".HEA")):
        if not os.path.isfile(header):  # noqa: PTH113
            continue
        note_input(header)
        for suffix in _RECORD_SUFFIXES:
            note_input(header.with_suffix(suffix))
            note_input(header.with_suffix(suffix.upper()))
        for named in _named_in(header):
            # A record in segments names their headers, and those name the signal files.
            segment = Path(f"{named}.hea")
            for file in (named, segment, *_named_in(segment)):
                note_input(file)


def _named_in(header: Path) -> list[Path]:
    """After its first, each line of a WFDB header opens with a signal file or a segment."""
    try:
        with header.open("rb") as stream:
            lines = [line.split() for line in stream.read(_HEADER_BYTES).splitlines()]
        names = [os.fsdecode(words[0]) for words in lines if words and words[0][:1] != b"#"]
    except (OSError, ValueError):
        return []
    return [header.parent / name for name in dict.fromkeys(names[1:])]


def plan_outputs(*paths: PathLike | None) -> None:
    """Announce what the task will write, so that a refusal comes before the long work."""
    task = _TASK.get() or _Task()
    planned: dict[Identity, Path] = {}
    for path in (Path(path) for path in paths if path is not None):
        check_output(path)
        identity = _identity(path)
        if identity in planned:
            raise BayesHRVError(
                f"{path}: is the same file as the other output, {planned[identity]}, so one "
                "would replace the other. Give each output its own name."
            )
        planned[identity] = path
    task.outputs.update(planned)


def check_output(path: PathLike) -> None:
    """Refuse to replace an input of the running task, a read-only file, or what is no file."""
    task = _TASK.get()
    if task is not None and (source := task.inputs.get(_identity(path))):
        raise _replaces_input(Path(path), source)
    status = _status(path)
    if status is None:
        return
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise BayesHRVError(f"{path}: cannot be written (it is {kind}). Give the name of a file.")
    # Renaming over a file asks only for its folder's permission, and root may write anything.
    if not status.st_mode & 0o222 or not os.access(os.path.realpath(path), os.W_OK):
        raise BayesHRVError(
            f"{path}: is read-only, so it is not replaced. "
            "Choose another name for the output, or make the file writable."
        )


def check_format(path: PathLike, formats: Sequence[str]) -> str:
    """The suffix in lower case. One that promises a format other than `formats` is refused."""
    suffix = Path(path).suffix.lower()
    if suffix in _FORMATS and suffix not in formats:
        raise BayesHRVError(
            f"{path}: this output cannot be written as {suffix}. End its name in one of: "
            f"{', '.join(formats)}."
        )
    return suffix


def _status(path: PathLike) -> os.stat_result | None:
    # Resolving first sees through `new/../file`, which exists once its folder has been made.
    try:
        return Path(os.path.realpath(path)).stat()
    except (OSError, ValueError):
        return None


def _identity(path: PathLike) -> Identity:
    """The device and inode, which all links to a file share; or else its resolved path."""
    status = _status(path)
    if status is not None and status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _replaces_input(output: Path, source: Path) -> BayesHRVError:
    what = "is an input" if output == source else f"is the same file as the input {source}"
    return BayesHRVError(
        f"{output}: {what}, and the output would overwrite it. Choose another name for the output."
    )


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place if the block succeeds.

    A file that is replaced hands its permissions on to the new one.
    """
    target = Path(path)
    check_output(target)
    if task := _TASK.get():  # once it is written, the task may read it
        task.outputs.pop(_identity(target), None)
    temporary = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        if (replaced := _status(target)) is not None:
            # Some file systems, such as a memory card's, have no permissions to set.
            with suppress(OSError):
                temporary.chmod(replaced.st_mode & 0o777)
        temporary.replace(target)
    except OSError as error:
        raise BayesHRVError(
            f"{target}: cannot be written ({error.strerror or error}). "
            "Choose a file name in a writable folder with free space."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: PathLike, content: bytes) -> Path:
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
    return Path(path)


def stored_path(path: PathLike, folder: Path) -> dict[str, str]:
    """How a file in `folder` refers to `path`, so that either or both may later be moved."""
    absolute = relative = str(Path(path).parent.resolve() / Path(path).name)
    with suppress(ValueError):  # on another drive
        relative = Path(os.path.relpath(absolute, folder.resolve())).as_posix()
    return {"path": absolute, "relative_path": relative}


def find_stored_path(stored: Mapping[str, str], folder: Path) -> Path:
    beside = Path(os.path.normpath(folder.resolve() / stored["relative_path"]))
    return beside if beside.exists() else Path(stored["path"])
