"""The records of a cohort that a comparison of one parameter can use."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.folder import Cohort, model_label
from bayeshrv.errors import BayesHRVError, require_choice

FEWEST_RECORDS = 3
ECTOPIC_SHARE = "ectopic_share"


def choose_model(cohort: Cohort, parameter: str, model: str | None) -> str:
    """The one model that has the parameter, unless `model` names it."""
    has = cohort.dataset["estimate"].notnull().any("record").to_pandas()
    has = has if model is None else has.loc[[model_label(cohort, model)]]
    if not has.to_numpy().any():
        raise BayesHRVError(
            f"{cohort.folder}: no record was fitted. summary.csv gives the reasons."
        )
    if parameter in has.columns and not cohort.dataset["estimate"].sel(parameter=parameter).count():
        raise BayesHRVError(
            f"{cohort.folder}: every record is too short for {parameter}. summary.csv gives the "
            "reasons; choose another index."
        )
    require_choice("parameter", parameter, has.columns[has.any()])
    labels = has.index[has[parameter]].tolist()
    if len(labels) > 1:
        raise BayesHRVError(
            f"{cohort.folder}: {' and '.join(labels)} each have {parameter}. Choose with --model."
        )
    return labels[0]


def usable_records(
    cohort: Cohort, label: str, parameter: str, lacking: Mapping[str, np.ndarray]
) -> tuple[xr.Dataset, dict[str, int], list[str]]:
    """Those with a converged fit that lack nothing, and counts and warnings of the others."""
    data = cohort.dataset.sel(model=label, parameter=parameter)
    # A mixture that lacks the parameter has fewer components, which is refused below.
    omitted = data["estimate"].isnull() & data["components"].isnull()
    causes = {
        "could not be fitted": data["status"].values == "failed",
        "did not converge": data["status"].values == "not converged",
        **lacking,
        f"are too short for {parameter}": omitted.values,
    }
    kept, counts, notes = np.ones(omitted.size, bool), {}, []
    for cause, rows in causes.items():
        if (rows := rows & kept).any():
            kept, counts[cause] = kept & ~rows, int(rows.sum())
            notes.append(
                f"{rows.sum()} of {rows.size} records {cause}, and are left out: "
                f"{list_first_few(data['record'].values[rows])}."
            )
    data = data.isel(record=kept)
    if kept.sum() < FEWEST_RECORDS:
        why = "".join(f"; {count} {cause}" for cause, count in counts.items())
        raise BayesHRVError(
            f"{cohort.folder}: {kept.sum()} record(s) can be used, and the model needs "
            f"{FEWEST_RECORDS}{why}. Add records, or see the manifest and summary.csv."
        )
    if "[" in parameter and np.unique(data["components"]).size > 1:
        raise BayesHRVError(
            f"{cohort.folder}: the records differ in their number of components, so {parameter} "
            "is not one thing. Run the batch with a fixed --components."
        )
    return data, counts, notes


def _ectopic_cells(data: xr.Dataset) -> np.ndarray:
    if data[ECTOPIC_SHARE].isnull().all():
        raise BayesHRVError(
            f"The cohort holds no {ECTOPIC_SHARE}, as an earlier release did not measure it. Run "
            "the same batch again, which refits only the records that are now masked otherwise."
        )
    return np.array([np.format_float_positional(share) for share in data[ECTOPIC_SHARE].values])


def covariate_cells(data: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """Columns of the manifest, and the measured ectopic share unless the manifest has its own."""
    known = data["covariate"].values.tolist()
    folded, chosen = [name.casefold() for name in known], {}
    for name in names:
        if name.casefold() == ECTOPIC_SHARE and ECTOPIC_SHARE not in folded:
            chosen[ECTOPIC_SHARE] = _ectopic_cells(data)
            continue
        if name.casefold() not in folded:
            raise BayesHRVError(
                f"The manifest has no covariate {name!r}; it has {', '.join(known) or 'none'}. "
                "Add the column and run the batch again, which refits nothing. Only "
                f"{ECTOPIC_SHARE} needs no column."
            )
        column = folded.index(name.casefold())
        chosen[known[column]] = data["covariates"].values[:, column]
    return pd.DataFrame(chosen, index=range(data.sizes["record"]), dtype=str)
