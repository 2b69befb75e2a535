"""One run of a study: its records, its resumable work, and the report that it collects."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._files import write_bytes
from bayeshrv._tables import write_csv
from bayeshrv._wording import list_first_few
from bayeshrv.analyses import each_record
from bayeshrv.cohort.batch import batch
from bayeshrv.cohort.folder import Cohort
from bayeshrv.cohort.groups import groups
from bayeshrv.cohort.manifest import Entry, Manifest
from bayeshrv.errors import BayesHRVError, BayesHRVWarning
from bayeshrv.reporting.methods import hierarchy, paragraph
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.parts import Section, cell_text
from bayeshrv.results.group_result import GroupComparison
from bayeshrv.studies.claims import AGREES, DIFFERS, RULES, UNTESTED, Claim


def _with_sd(value: Any, sd: float, digits: int) -> str:
    if not sd > 0:
        return cell_text(value)
    decimals = max(digits - 1 - int(np.floor(np.log10(sd))), 0)
    return f"{float(value):,.{decimals}f} ± {sd:,.{decimals}f}"


def readable(results: pd.DataFrame) -> pd.DataFrame:
    """Results as people read them, with each SD beside its mean."""
    table = results.drop(columns=["published_sd", "ours_sd"])
    for side in ("published", "ours"):
        table[side] = [
            _with_sd(value, sd, 2 if side == "published" else 3)
            for value, sd in zip(results[side], results[f"{side}_sd"], strict=True)
        ]
    return table.replace("", np.nan)


def _manifest(records: pd.DataFrame) -> Manifest:
    """A record's name sets its seed, so it must not depend on where the data lie."""
    entries = [
        Entry(f"{Path(path).parent.name}/{row['name']}", path, row["group"], row["subject"])
        for path, row in records.iterrows()
    ]
    return Manifest(entries, ())


@dataclass
class Run:
    """A study's `arrange(run)` opens sections, and what it adds goes into the latest one.

    Tables of records are indexed by path. Each piece of work is kept under its name, in the
    subfolder "work" of `out`.
    """

    out: Path
    records: pd.DataFrame
    options: dict[str, int]
    seed: int
    jobs: int | None
    progress: bool
    _parts: list[tuple[Section, list[Claim]]] = field(default_factory=list)
    _methods: list[str] = field(default_factory=list)

    @property
    def shared(self) -> dict[str, Any]:
        """The arguments that every parallel step takes."""
        return {"seed": self.seed, "jobs": self.jobs, "progress": self.progress}

    def section(self, title: str, *text: str) -> None:
        if self.progress:
            print(f"-- {title}", file=sys.stderr, flush=True)
        self._parts.append((Section(title, list(text)), []))

    def finding(self, sentence: str) -> None:
        self._parts[-1][0].findings.append(sentence)

    def add_methods(self, *sentences: str) -> None:
        """Add to the methods what was done only because the records allowed it."""
        self._methods += [sentence for sentence in sentences if sentence not in self._methods]

    def claim(self, *claims: Claim) -> None:
        self._parts[-1][1].extend(claims)

    def table(self, caption: str, frame: pd.DataFrame) -> None:
        if len(frame):
            self._parts[-1][0].tabulate(caption, frame.reset_index())

    def warn(self, *messages: str) -> None:
        for message in messages:
            if not any(message in section.warnings for section, _ in self._parts):
                self._parts[-1][0].warnings.append(message)
                warnings.warn(message, BayesHRVWarning, stacklevel=4)

    def figure(self, name: str, caption: str, plot: Callable, *data: Any, **options: Any) -> None:
        section = self._parts[-1][0]
        section.draw(caption, plot, *data, **options)
        write_bytes(self.out / "figures" / f"{name}.png", section.pictures[-1].png)

    def analyse(
        self, name: str, analysis: Callable, records: pd.DataFrame, **more: Any
    ) -> pd.DataFrame:
        """The results of `each_record`, for the records that it could handle."""
        listed = _manifest(records)
        table = each_record(analysis, listed, self.out / "work" / name, **self.shared, **more)
        table = table.set_axis(records.index)
        failed = table[table["status"] != "ok"]
        if len(failed) == len(table):
            raise BayesHRVError(
                f"No record could be analysed. The first: {failed['reason'].iloc[0]}"
            )
        if len(failed):
            self.warn(
                f"{len(failed)} record(s) are left out: "
                f"{list_first_few(records['name'][failed.index])}. "
                f"The first: {failed['reason'].iloc[0]}"
            )
        results = table.drop(index=failed.index, columns=["group", "subject", "status", "reason"])
        return results.infer_objects()

    def extend(
        self, name: str, analysis: Callable, records: pd.DataFrame, **more: Any
    ) -> pd.DataFrame:
        """As `analyse`, with the records' own columns before the results."""
        return records.join(self.analyse(name, analysis, records, **more), how="inner")

    def cohort(self, name: str, records: pd.DataFrame, models: Any, **settings: Any) -> Cohort:
        listed = _manifest(records)
        cohort = batch(
            listed, models, self.out / "work" / name, warn=False, **self.shared, **settings
        )
        counts = cohort.summary().query("status != 'ok'").groupby(["model", "status"]).size()
        for (model, status), count in counts.items():
            self.warn(
                f"{model} ({name}): {count} of {len(records)} records have the status {status}."
            )
        return replace(cohort, dataset=cohort.dataset.assign_coords(record=list(records.index)))

    def groups(self, cohort: Cohort, parameter: str, model: str) -> GroupComparison | None:
        """None, with the reason in the report, where there are too few records."""
        try:
            result = groups(cohort, parameter, model=model, loo=False, seed=self.seed, warn=False)
        except BayesHRVError as error:
            self.warn(f"No hierarchical model: {str(error).removeprefix(f'{cohort.folder}: ')}")
            return None
        self.warn(*(note for note in result.warnings if note.startswith("The groups differ")))
        self.add_methods(hierarchy(result))
        return result

    def write(self, title: str, methods: str) -> pd.DataFrame:
        tables = []
        for section, claims in self._parts:
            if claims:
                tables.append(pd.DataFrame(map(asdict, claims), dtype=object).astype({"n": int}))
                section.tabulate("Published beside ours", readable(tables[-1]))
                section.tables.insert(0, section.tables.pop())
        results = pd.concat(tables, ignore_index=True)
        counts = (f"{v}, {(results['verdict'] == v).sum()}" for v in (AGREES, DIFFERS, UNTESTED))
        tally = Section("", findings=[f"Verdicts on {len(results)} rows: {'; '.join(counts)}."])
        source = "The recordings are from PhysioNet (Goldberger et al. 2000)."
        page = Page(
            title=title,
            subtitle="The paper's experiments, run again on public recordings.",
            simulated=False,
            sections=[tally, *(section for section, _ in self._parts)],
            note="The column bayesian holds our model's answer, with 95 % intervals.",
            methods=[paragraph(source, methods, *self._methods)],
            glossary=RULES,
            settings={"records": self.records["database"].value_counts().to_dict()} | self.options,
            seed=self.seed,
        )
        write_csv(self.out / "results.csv", results)
        write_bytes(self.out / "report.html", page.render())
        return results
