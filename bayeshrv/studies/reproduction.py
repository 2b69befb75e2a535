"""`reproduce`: a paper's experiments, with its results beside ours."""

from importlib import import_module
from pathlib import Path

import pandas as pd

from bayeshrv._files import PathLike, plan_outputs, protect_inputs
from bayeshrv._parallel import check_workers
from bayeshrv.errors import BayesHRVError, require_choice, require_count
from bayeshrv.inference.limits import MAX_REPEATS, MAX_SEARCH, require_size
from bayeshrv.studies import STUDIES
from bayeshrv.studies.databases import find_records
from bayeshrv.studies.run import Run


@protect_inputs()
def reproduce(
    study: str,
    data: PathLike | None = None,
    *,
    out: PathLike,
    limit: int | None = None,
    search: int | None = None,
    repeats: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a study, write report.html, results.csv and figures/ into `out`, and return the results.

    Running it again goes on from what `out` already holds.

    Parameters
    ----------
    study
        "sassi", "hagiwara", "hennig" or "costa".
    data
        The folder with a sub-folder for each PhysioNet database, by default that of `download`.
        The study uses what is there, and says what is missing.
    limit
        Use at most this many records of each database.
    search, repeats
        The size of Hagiwara's classification; see `bayeshrv.analyses.classify`.
    """
    require_choice("study", study, STUDIES)
    require_count("seed", seed, 0)
    check_workers(jobs, None)
    options = {} if limit is None else {"limit": require_count("limit", limit, 1)}
    for name, size, most in (("search", search, MAX_SEARCH), ("repeats", repeats, MAX_REPEATS)):
        if size is not None:
            options[name] = require_size(name, size, 1, most)
    if study != "hagiwara" and (search or repeats):
        raise BayesHRVError(f"{study} has no classification. Leave --search and --repeats out.")
    folder = Path(out).expanduser()
    plan_outputs(folder / "results.csv", folder / "report.html", *folder.glob("figures/*.png"))
    module = import_module(f"{__package__}.{study}.study")
    records, missing = find_records(data, module.DATABASES, limit)
    run = Run(folder, records, options, seed, jobs, progress)
    run.section("Data", module.DATA)
    run.warn(*missing)
    module.arrange(run)
    return run.write(module.TITLE, module.METHODS)
