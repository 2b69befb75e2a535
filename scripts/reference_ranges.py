"""Compute the shipped reference ranges from PhysioNet's healthy records, and check them.

    python scripts/reference_ranges.py FOLDER [--jobs N] [--work DIR]

FOLDER has the databases as sub-folders. The check leaves each person out in turn, and prints the
share of their figures that fall outside the others' range.
"""

import argparse
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv._tables import write_csv
from bayeshrv.analyses.resumable import run_resumable
from bayeshrv.reference import ranges
from bayeshrv.reference.percentiles import DAY, FIVE_MINUTES, SCALES, percentiles, share_outside
from bayeshrv.results.headline import headline, sinus_sources
from bayeshrv.studies.databases import HEALTHY_SUBJECTS, find_records

DATABASES = ("nsr2db", "nsrdb", HEALTHY_SUBJECTS)
STRETCHES, STRETCH_S = 24, 300
FEWEST_PEOPLE = 20


def age_in_header(path):
    header = Path(path).with_suffix(".hea")
    found = header.is_file() and re.search(r"^# *(?:Age: *)?([\d.]+)", header.read_text(), re.M)
    return float(found[1]) if found else np.nan


def figures(recording, age):
    """As the report finds them, or None where the report would not compare the recording."""
    with suppress(bh.BayesHRVError):
        sinus, bands = recording.clean(), ranges.bands_for(age)
        if (length := ranges.length_of(sinus)) and ranges.sinus_share(sinus) >= ranges.LEAST_SINUS:
            found = headline(sinus, recording.labelling.ectopic, bands, sinus_sources(sinus, bands))
            return {"length": length, **found.table["estimate"].reindex(list(SCALES))}
    return None


def one_person(path, age):
    """Stretches are spread evenly, and each is cleaned alone, as a file of its own would be."""
    whole = bh.read(path)
    if abs(whole.resolution_ms / ranges.TICK_MS - 1) > 0.05:
        raise bh.BayesHRVError(f"its clock is not {ranges.CLOCK_HZ} Hz")
    starts_s = (np.arange(STRETCHES) + 0.5) / STRETCHES * (whole.duration_s - STRETCH_S)
    rows = [figures(whole, age)]
    for start_s in starts_s:
        with suppress(bh.BayesHRVError):  # a stretch that lies in a gap
            rows.append(figures(whole.select(start_s, STRETCH_S), age))
    return {"rows": [row for row in rows if row]}


def measure_people(folder, jobs, work):
    records, notes = find_records(folder, DATABASES, None)
    if notes:
        raise SystemExit("\n".join(notes))
    records["age"] = records["age"].fillna(records.index.to_series().map(age_in_header))
    people = records.dropna(subset="age").reset_index().set_index("name")
    tasks = {
        name: ((name, age), (path, age)) for name, path, age in people[["path", "age"]].itertuples()
    }
    done = run_resumable(one_person, tasks, work, jobs=jobs, progress="People")
    if failed := [f"{name}: {one['reason']}" for name, one in done.items() if "rows" not in one]:
        raise SystemExit("\n".join(failed))
    rows = pd.concat(
        pd.DataFrame(one["rows"], [name] * len(one["rows"])) for name, one in done.items()
    )
    counts = rows["length"].value_counts()
    print(
        f"{len(people)} of {len(records)} people have a known age. Used: {counts[DAY]} of their "
        f"days, and {counts[FIVE_MINUTES]} of {STRETCHES * len(people)} stretches."
    )
    return rows.join(people[["database", "age"]])


def range_rows(measured):
    for length in (DAY, FIVE_MINUTES):
        for low, high in (*ranges.AGE_GROUPS, ranges.ADULTS):
            group = measured.query("length == @length and @low <= age < @high")
            for figure in SCALES:
                rows = group.dropna(subset=figure)
                if (people := rows.index.nunique()) < FEWEST_PEOPLE:
                    continue
                ends = percentiles(rows[figure].to_numpy(), figure, length)
                yield {
                    "length": length,
                    "ages": ranges.age_group_name(low, high),
                    "figure": figure,
                    **{
                        k: float(f"{v:.5g}")
                        for k, v in zip(("low", "median", "high"), ends, strict=True)
                    },
                    "people": people,
                    "values": len(rows),
                    "youngest": rows["age"].min(),
                    "oldest": rows["age"].max(),
                    "databases": " ".join(rows["database"].unique()),
                    "outside": round(share_outside(rows[figure], figure, length), 4),
                }


def print_check(table):
    by_age = table[table["ages"] != ranges.age_group_name(*ranges.ADULTS)]

    def percent(rows):
        return 100 * np.average(rows["outside"], weights=rows["people"])

    print("\nPercent outside the range of the others:")
    for rows, by in ((by_age, []), (by_age, ["figure"]), (table, ["ages"])):
        shares = rows.groupby([*by, "length"], sort=False)[["outside", "people"]].apply(percent)
        print((shares.unstack(sort=False) if by else shares).round(1).to_string(), end="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--work", help="keep each person's figures here, and go on from them")
    arguments = parser.parse_args()
    table = pd.DataFrame(range_rows(measure_people(**vars(arguments))))
    print(f"Wrote {write_csv(ranges.TABLE, table)}")
    print_check(table)
