"""Writing a file so that a crash or a full disk never leaves half of it."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayeshrv.errors import BayesHRVError

type PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place if the block succeeds."""
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise BayesHRVError(
            f"{target}: cannot be written ({error.strerror or error}). "
            "Choose a file name in a writable folder with free space."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
