"""Any analysis of one recording, over a whole cohort."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from bayeshrv._files import PathLike
from bayeshrv.analyses.resumable import run_resumable
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.ledger import MASKS_REVISION
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.cohort.parts import read_part
from bayeshrv.cohort.worker import failed_row
from bayeshrv.errors import BayesHRVError


def _analyse(
    analysis: Callable, reading: dict[str, Any], entry: Entry, content_key: str, options: Any
) -> Any:
    return analysis(read_part(entry.source, reading, entry.part, content_key), **options)


def each_record(
    analysis: Callable[..., Mapping[str, Any]],
    manifest: Any,
    out: PathLike | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    record_options: Sequence[Mapping[str, Any]] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """Call `analysis(recording, **options)` on every record of a manifest, on all cores.

    It must return a dictionary of numbers, texts or arrays, and gets the record's own `seed` if it
    takes one. The table has those as columns, after `group`, `subject`, `status` and `reason`.
    `record_options` holds further options for each record, in the manifest's order.
    Results are kept in the folder `out`, and are redone if the file, the arguments, the function's
    own source or bayeshrv's masks change. `manifest` and `reading` are as in `batch`.
    """
    entries, work, failed = read_manifest(manifest).entries, {}, {}
    code, takes_seed = repr(analysis), "seed" in inspect.signature(analysis).parameters
    with suppress(OSError, TypeError):
        code = inspect.getsource(analysis)
    if record_options is not None and len(record_options) != len(entries):
        raise BayesHRVError(
            f"{len(record_options)} record_options for {len(entries)} records. Give one each."
        )
    for entry, more in zip(entries, record_options or [{}] * len(entries), strict=True):
        own = {**(options or {}), **more} | ({"seed": entry.seed(seed)} if takes_seed else {})
        try:
            content_key = entry.content_key()
            facts = [code, content_key, own, reading, MASKS_REVISION, *entry.part_facts]
            work[entry.slug] = (facts, (entry, content_key, own))
        except BayesHRVError as error:
            failed[entry.slug] = failed_row(str(error))
    title = getattr(analysis, "__name__", "records").strip("_").replace("_", " ").capitalize()
    analyse = partial(_analyse, analysis, reading)
    results = failed | run_resumable(
        analyse, work, out, jobs=jobs, progress=title if progress else ""
    )
    rows = [
        {"group": e.group, "subject": e.subject, "status": "", "reason": ""} | results[e.slug]
        for e in entries
    ]
    return pd.DataFrame(rows, pd.Index([entry.record for entry in entries], name="record"))
