"""A place for compiled code on a machine whose usual one cannot be written."""

import os
import re
import sys
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    nearest = next((p for p in (folder, *folder.parents) if os.path.lexists(p)), folder)
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def ensure_cache_folder() -> None:
    """PyTensor cannot be imported without a writable folder, so lend it one for this process."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.path.expanduser("~"))  # noqa: PTH111
    stated = re.findall(r"base_compiledir=([^,]+)", flags)
    configured = "PYTENSORRC" in os.environ or os.path.lexists(home / ".pytensorrc")
    if "pytensor" in sys.modules or (configured and not stated):
        return
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    usual = Path(local, "PyTensor") if local else home / ".pytensor"
    folder = Path(os.path.expanduser(stated[-1].strip("\"' "))) if stated else usual  # noqa: PTH111
    if _is_writable(folder / "numba") and _is_writable(folder):
        return
    import atexit
    import shutil
    import tempfile

    lent = tempfile.mkdtemp(prefix="bayeshrv-")
    atexit.register(shutil.rmtree, lent, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f'{flags},base_compiledir="{Path(lent).as_posix()}"'.lstrip(",")
    os.environ.setdefault("NUMBA_CACHE_DIR", lent)
    os.environ["BAYESHRV_UNWRITABLE_CACHE"] = str(folder)
