"""`Cohort`: the folder that `batch` writes, and what can be read off it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv._files import PathLike, note_input, write_bytes
from bayeshrv._tables import netcdf_bytes, write_csv
from bayeshrv._wording import list_first_few
from bayeshrv.cohort.confounders import unlike_clocks, unlike_lengths
from bayeshrv.cohort.dataset import COHORT_FORMAT, STATISTICS, TICKS, with_later_variables
from bayeshrv.cohort.worker import labels_sharing_a_signal
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.estimators import estimator_of
from bayeshrv.recording.clock import CLOCK_WARNING
from bayeshrv.results.fit_result import Fit, load

_RANKING_COLUMNS = [
    "signal", "group", "model", "records", "unranked", "wins", "clear_wins", "median_diff",
    "lower_quartile", "upper_quartile",
]  # fmt: skip
UNFINISHED = "unfinished"
TABLES = ("cohort.nc", "summary.csv", "ranking.csv")


def _rank_models(dataset: xr.Dataset, models: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """Which model predicts best over a cohort: how often, and by how much."""
    rows = []
    for labels in labels_sharing_a_signal(models):
        part = dataset.sel(model=labels)
        diff: pd.DataFrame = (1000 * part["elpd_diff"] / part["n"]).to_pandas()
        clear = part["distinguishable"].to_pandas().sum(axis=1) == len(labels) - 1
        groups = part["group"].values
        members = {name: groups == name for name in dict.fromkeys(groups.tolist())}
        if len(members) > 1:
            members["(all)"] = groups == groups
        for name, inside in members.items():
            own = diff[inside].dropna()
            for label in sorted(labels, key=lambda label: -(own[label] == 0).sum()):
                won = own[label] == 0
                counts = [
                    len(own),
                    inside.sum() - len(own),
                    won.sum(),
                    (won & clear[own.index]).sum(),
                ]
                spread = own[label].quantile([0.5, 0.25, 0.75])
                rows.append([models[label]["signal"], name, label, *counts, *spread])
    return pd.DataFrame(rows, columns=_RANKING_COLUMNS)


def names_no_rule(settings: dict[str, Any]) -> bool:
    """Whether release 0.2.0 cleaned the records. It had one rule, and so did not name it."""
    reading = settings["reading"]
    return bool(reading.get("clean")) and "clean_rule" not in reading


def outdated_cleaning(settings: dict[str, Any]) -> list[str]:
    if not names_no_rule(settings):
        return []
    return [
        "An earlier release cleaned these records, by the 20 % rule. Run the same batch again "
        "to refit them all on sinus beats alone."
    ]


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """The result of `bayeshrv.batch` or `bayeshrv.load_cohort`.

    `dataset` holds every estimate by record, model and parameter.
    """

    folder: Path
    dataset: xr.Dataset

    @property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.dataset.attrs["settings"])

    def summary(self) -> pd.DataFrame:
        """A row for each record and model, as in summary.csv."""
        data = self.dataset
        n_records, n_models = data["status"].shape
        columns = {k: np.repeat(data[k].values, n_models) for k in ("record", "group", "subject")}
        columns["model"] = np.tile(data["model"].values, n_records)
        columns |= {name: data[name].values.ravel() for name in ("status", "reason")}
        for k, name in enumerate(data["parameter"].values.tolist()):
            for statistic in STATISTICS[:4]:
                title = name if statistic == "estimate" else f"{name}_{statistic}"
                columns[title] = data[statistic].values[:, :, k].ravel()
        for name, worst, start in (("r_hat", np.fmax, -np.inf), ("ess_bulk", np.fmin, np.inf)):
            values = worst.reduce(data[name].values, axis=2, initial=start).ravel()
            columns[name] = np.where(values == start, np.nan, values)
        optional = ("components", "elpd_diff", "se_diff", "effective_resolution_ms")
        known = [name for name in optional if data[name].notnull().any()]
        facts = ("n", "resolution_ms", "duration_s", "ectopic_share")
        for name in (*facts, *known, "clock", "warnings", "file"):
            columns[name] = data[name].values.ravel()
        for k, name in enumerate(data["covariate"].values.tolist()):
            title = f"{name} (manifest)" if name in columns else name
            columns[title] = np.repeat(data["covariates"].values[:, k], n_models)
        return pd.DataFrame(columns).astype({"n": "Int64"})

    def ranking(self) -> pd.DataFrame:
        """By signal and group: how often each model has the best LOO, and its distance from that.

        A win is clear where every other model is distinguishable from it. The distances are in
        elpd per 1,000 values. The table is empty unless two models share a signal.
        """
        return _rank_models(self.dataset, self.settings["models"])

    def regroup(self, groups: Mapping[str, str]) -> "Cohort":
        """Only the records that `groups` names, each in the group given. No file changes."""
        records = self.dataset["record"].values.tolist()
        if unknown := sorted(set(groups) - set(records)):
            raise BayesHRVError(
                f"{self.folder}: no record {list_first_few(unknown)}. "
                f"It has {list_first_few(records)}."
            )
        part = self.dataset.sel(record=list(groups))
        return Cohort(
            self.folder, part.assign_coords(group=("record", [*map(str, groups.values())]))
        )

    def load_fit(self, record: str, model: str | None = None) -> Fit:
        """The stored fit of one record."""
        own, label = self.regroup({record: ""}).dataset, model_label(self, model)
        row = own.sel(record=record, model=label)
        if not (estimator := estimator_of(self.settings["models"][label])).HAS_LIKELIHOOD:
            raise BayesHRVError(
                f"The {estimator.title} are no fit. `summary()` gives them for every record."
            )
        if not row["file"].item():
            raise BayesHRVError(f"{record} has no fit. {row['reason'].item()}")
        fit = load(self.folder / row["file"].item())
        if fit.clock != row["clock"].item():
            raise BayesHRVError(
                f"{self.folder}: the fit of {record} is on the {fit.clock} clock, and this cohort "
                f"on the {row['clock'].item()} one. Run the batch again under one --clock, with a "
                "folder for each clock."
            )
        return fit

    @property
    def warnings(self) -> tuple[str, ...]:
        data, notes = self.dataset, list(self.settings["manifest_warnings"])
        for status, verb in (
            ("failed", "could not be fitted"),
            ("not converged", "did not converge"),
        ):
            if names := data["record"].values[(data["status"] == status).any("model")].tolist():
                notes.append(
                    f"{len(names)} of {data.sizes['record']} records {verb}: "
                    f"{list_first_few(names)}. summary.csv gives each reason."
                )
        notes += outdated_cleaning(self.settings)
        texts = data["warnings"].where(data["status"] == "ok", "").astype(str).str
        if count := int(((texts.len() > 0) & ~texts.startswith(CLOCK_WARNING)).any("model").sum()):
            notes.append(f"{count} fitted record(s) carry warnings, which summary.csv lists.")
        is_recorded = bool((data["clock"] == "recorded").all())
        if count := int(texts.contains(CLOCK_WARNING, regex=False).any("model").sum()):
            notes.append(
                f"{CLOCK_WARNING} matters in {count} record(s); see summary.csv. --clock ideal "
                "corrects for it."
                if is_recorded
                else f"{CLOCK_WARNING} is too coarse for the heart in {count} record(s), whose "
                "intervals are widened; see summary.csv."
            )
        records = data[[*TICKS, "duration_s"]].max("model").to_dataframe()
        records = records[(records["group"] != "") & records["duration_s"].notna()]
        return (*notes, *(unlike_clocks(records) if is_recorded else ()), *unlike_lengths(records))

    def __repr__(self) -> str:
        counts = status_counts(self).to_string()
        return "\n".join([f"Cohort in {self.folder}", counts, *self.warnings])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self.warnings)
        return f"<p>Cohort in {escape(str(self.folder))}</p>{status_counts(self).to_html()}{lines}"


def model_label(cohort: Cohort, model: str | None) -> str:
    """The given model if the cohort has it, or else the cohort's only one."""
    labels = list(cohort.settings["models"])
    if model is None and len(labels) > 1:
        raise BayesHRVError(f"{cohort.folder}: choose a model with --model: {', '.join(labels)}.")
    require_choice("model", model or labels[0], labels)
    return model or labels[0]


def status_counts(cohort: Cohort) -> pd.DataFrame:
    """The number of records with each status, by model and group."""
    table = cohort.summary()
    counts = pd.crosstab([table["model"], table["group"]], table["status"])
    return counts.rename_axis(columns=None)


def write_tables(cohort: Cohort) -> None:
    """Write the folder's tables, and mark its batch as finished."""
    folder = cohort.folder
    write_bytes(folder / "cohort.nc", netcdf_bytes(cohort.dataset))
    write_csv(folder / "summary.csv", cohort.summary())
    (folder / "ranking.csv").unlink(missing_ok=True)
    if len(ranking := cohort.ranking()):
        write_csv(folder / "ranking.csv", ranking)
    (folder / UNFINISHED).unlink(missing_ok=True)


def _open(folder: Path) -> xr.Dataset | None:
    try:
        dataset = xr.load_dataset(folder / "cohort.nc", engine="h5netcdf")
        number = int(dataset.attrs["bayeshrv_cohort_format"])
    except (OSError, KeyError, TypeError, ValueError):
        return None
    if number > COHORT_FORMAT:
        raise BayesHRVError(
            f"{folder}: it has format {number} and this version reads up to {COHORT_FORMAT}. "
            "Upgrade bayeshrv."
        )
    return dataset


def earlier_settings(folder: Path) -> dict[str, Any] | None:
    """Those of the batch that last finished there. What a newer release made is refused."""
    dataset = _open(folder)
    return None if dataset is None else Cohort(folder, dataset).settings


def group_model_of(settings: dict[str, Any] | None) -> int:
    """A folder keeps the model of groups that it began with, so its comparisons stay the same."""
    return 2 if settings is None else settings.get("group_model", 1)


def compares_as_released(cohort: Cohort) -> bool:
    """A folder that release 0.2.0 began keeps that release's model of paired records."""
    return group_model_of(cohort.settings) == 1


def load_cohort(folder: PathLike) -> Cohort:
    """Open the folder that `batch` wrote. It needs neither the recordings nor the manifest."""
    path = Path(folder).expanduser()
    if (path / UNFINISHED).exists():
        raise BayesHRVError(
            f"{folder}: its batch has not finished. Run the same batch again; it goes on where it "
            "stopped."
        )
    dataset = _open(path)
    if dataset is None:
        raise BayesHRVError(
            f"{folder}: cohort.nc is missing or damaged. Give the folder that `bayeshrv batch` "
            "wrote, or run that batch again."
        )
    for pattern in (*TABLES, "fits/*/*.nc", "ledger/*.json"):
        for file in path.glob(pattern):
            note_input(file)
    return Cohort(path.absolute(), with_later_variables(dataset))


def as_cohort(cohort: Cohort | PathLike) -> Cohort:
    return cohort if isinstance(cohort, Cohort) else load_cohort(cohort)
