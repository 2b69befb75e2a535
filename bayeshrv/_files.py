"""Writing a file so that a crash or a full disk never leaves half of it."""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayeshrv.errors import BayesHRVError

if TYPE_CHECKING:
    import pandas as pd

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


def write_bytes(path: PathLike, content: bytes) -> Path:
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
    return Path(path)


def netcdf_bytes(data: Any) -> bytes:
    """A dataset or tree, built in memory so that a full disk is a plain OSError, not HDF5's."""
    # Beside a Dask cluster xarray would ask the scheduler for a lock, which fails for memory.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        return bytes(data.to_netcdf(engine="h5netcdf"))


def write_csv(path: PathLike, table: "pd.DataFrame") -> Path:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    text = (
        table.astype(object)
        .map(inert)
        .rename(columns=inert)
        .to_csv(index=False, lineterminator="\n")
    )
    return write_bytes(path, text.encode("utf-8", errors="replace"))
