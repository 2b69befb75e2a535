"""A place for compiled code on a machine whose usual one cannot be written."""

import os
import re
import sys
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    nearest = next((p for p in (folder, *folder.parents) if os.path.lexists(p)), folder)
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _temporary_folder() -> str:
    import atexit
    import shutil
    import tempfile

    temporary = tempfile.mkdtemp(prefix="bayeshrv-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return temporary


def _ensure_pytensor_folder() -> Path | None:
    """PyTensor cannot be imported without a writable folder. Returns that folder, if known."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.path.expanduser("~"))  # noqa: PTH111
    stated = re.findall(r"base_compiledir=([^,]+)", flags)
    configured = "PYTENSORRC" in os.environ or os.path.lexists(home / ".pytensorrc")
    if "pytensor" in sys.modules or (configured and not stated):
        return None
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    usual = Path(local, "PyTensor") if local else home / ".pytensor"
    folder = Path(os.path.expanduser(stated[-1].strip("\"' "))) if stated else usual  # noqa: PTH111
    if _is_writable(folder / "numba") and _is_writable(folder):
        return folder
    temporary = Path(_temporary_folder())
    os.environ["PYTENSOR_FLAGS"] = f'{flags},base_compiledir="{temporary.as_posix()}"'.lstrip(",")
    os.environ["BAYESHRV_UNWRITABLE_CACHE"] = str(folder)
    return temporary


def ensure_cache_folder() -> None:
    """Give PyTensor and Numba each a folder that they can write.

    Numba caches beside the source, or else under the home, and raises if it can do neither. That
    would stop our callbacks and those of other libraries, so it then joins PyTensor's folder.
    """
    folder, stated = _ensure_pytensor_folder(), os.environ.get("NUMBA_CACHE_DIR")
    if _is_writable(Path(stated or Path(__file__).with_name("__pycache__"))):
        return
    os.environ["NUMBA_CACHE_DIR"] = str(Path(folder or _temporary_folder(), "numba-functions"))
    if "numba" in sys.modules:
        sys.modules["numba"].config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"]
