"""Pieces of work whose results are kept as JSON, so that a second run does only the rest."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bayeshrv._files import PathLike, write_bytes
from bayeshrv._parallel import CRASHED, check_workers, run_all
from bayeshrv._progress import track
from bayeshrv._version import __version__
from bayeshrv.cohort.ledger import digest_of, read_json
from bayeshrv.cohort.worker import failed_row
from bayeshrv.errors import explain_error


def _attempt(function: Callable[..., Mapping[str, Any]], task: tuple[str, Any]) -> dict[str, Any]:
    try:
        text = json.dumps(dict(function(*task[1])), default=lambda array: array.tolist())
    except Exception as error:  # one bad record must not stop the others
        return failed_row(explain_error(error))
    return json.loads(text) | {"status": "ok", "reason": ""}


def run_resumable(
    function: Callable[..., Mapping[str, Any]],
    work: dict[str, tuple[Any, tuple[Any, ...]]],
    out: PathLike | None,
    *,
    jobs: int | None,
    progress: str,
) -> dict[str, dict[str, Any]]:
    """The result of each piece of `work`, with its `status` and `reason`.

    `work` holds, by file name, the facts that identify a piece and the function's arguments.
    `progress` is the title of the progress bar, or "" for none.
    """
    check_workers(jobs, None)
    keys = {name: digest_of(__version__, facts) for name, (facts, _) in work.items()}
    results = {}
    if out:
        stored = {name: read_json(Path(out, f"{name}.json")) for name in work}
        results = {name: s["result"] for name, s in stored.items() if s.get("key") == keys[name]}
    todo = [(name, arguments) for name, (_, arguments) in work.items() if name not in results]
    done = run_all(partial(_attempt, function), todo, len(todo), jobs=jobs)
    for _, ((name, _), result) in zip(
        track(todo, progress, show=bool(progress)), done, strict=True
    ):
        results[name] = result or failed_row(CRASHED)
        if out and results[name]["status"] == "ok":
            content = json.dumps({"key": keys[name], "result": result})
            write_bytes(Path(out, f"{name}.json"), content.encode())
    return results
