"""A long table of beats as a cohort."""

import numpy as np
import pandas as pd
import pytest

import bayeshrv as bh
from bayeshrv.cohort.manifest import read_manifest

SD_MS = {"rest": 40, "task": 20}


def study(n_subjects=6, n_beats=400):
    rng = np.random.default_rng(0)
    records = [
        pd.DataFrame(
            {
                "subject": f"{k:03}",
                "group": "AB"[k % 2],
                "age": 30 + k,
                "condition": condition,
                "rr": rng.normal(800, sd_ms, n_beats).round(),
            }
        )
        for k in range(n_subjects)
        for condition, sd_ms in SD_MS.items()
    ]
    return pd.concat(records, ignore_index=True)


def run(source, out, **options):
    return bh.batch(source, "gaussian", out, method="map", jobs=1, warn=False, **options)


def counts(cohort):
    return dict(zip(cohort.summary()["record"], cohort.summary()["n"], strict=True))


def test_a_table_in_parquet_is_read_as_its_data_frame_is(tmp_path):
    (table := study(2, 100)).to_parquet(tmp_path / "long.parquet")
    stored, given = run(tmp_path / "long.parquet", tmp_path / "a"), run(table, tmp_path / "b")
    assert len(counts(stored)) == 4
    assert stored.summary()["sigma"].tolist() == given.summary()["sigma"].tolist()


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_manifest_whose_files_lie_beside_it_is_no_long_table(tmp_path, kind):
    paths = [f"{k}.txt" for k in range(10)]
    for path in paths:
        (tmp_path / path).write_text("800\n810\n")
    table = pd.DataFrame({"path": paths, "subject": list("aaaaabbbbb"), "interval": range(10)})
    getattr(table, f"to_{kind}")(manifest := tmp_path / f"visits.{kind}", index=False)
    assert [entry.record for entry in read_manifest(manifest).entries] == paths


def test_each_subject_and_condition_is_a_record_with_its_covariates(tmp_path):
    (table := study()).to_csv(tmp_path / "long.csv", index=False, sep=";", decimal=",")
    cohort = run(tmp_path / "long.csv", tmp_path / "out", signal="rr")
    summary = cohort.summary()
    assert summary["record"].tolist()[:3] == ["000 [A, rest]", "000 [A, task]", "001 [B, rest]"]
    expected = table.groupby(["subject", "group", "condition", "age"])["rr"].std().reset_index()
    for title in ("subject", "group", "condition"):
        assert summary[title].tolist() == expected[title].tolist()
    np.testing.assert_array_equal(summary["age"].astype(float), expected["age"])
    np.testing.assert_allclose(summary["sigma"], expected["rr"], rtol=0.02)
    assert cohort.settings["columns"]["rr"] == "beats"


@pytest.mark.study
def test_groups_and_regress_find_the_effect_of_the_condition(tmp_path):
    cohort = run(study(10), tmp_path, signal="rr")
    result = bh.groups(cohort, "sigma", by="condition", reference="rest", warn=False)
    assert result.contrasts["estimate"].iloc[0] == pytest.approx(-20, abs=3)
    fitted = bh.regress(cohort, "sigma ~ condition + age + (1 | subject)", warn=False)
    assert fitted.effects.loc["task vs rest", "estimate"] == pytest.approx(0.5, abs=0.03)


def test_only_records_whose_rows_changed_are_redone(tmp_path):
    def written():
        return {file.name: file.stat().st_mtime_ns for file in tmp_path.glob("fits/*/*.nc")}

    table = study(2)
    run(table, tmp_path)
    before = written()
    table.loc[0, "rr"] += 8
    run(table.assign(age=50), tmp_path)
    assert sum(before[name] != stamp for name, stamp in written().items()) == 1


def test_a_condition_that_returns_has_a_gap_and_alternating_subjects_have_none(tmp_path):
    table = study(2, 300).drop(columns="group")
    table["condition"] = np.tile(np.repeat(["rest", "task", "rest"], 200), 2)
    mixed = table.iloc[np.arange(1200).reshape(2, -1).T.ravel()]
    expected = {"000 [rest]": 398, "000 [task]": 199, "001 [rest]": 398, "001 [task]": 199}
    assert counts(run(mixed, tmp_path, signal="increments")) == expected


def test_a_workbook_with_merged_cells_and_other_titles(tmp_path):
    table = study(2, 200).drop(columns="group")
    table.columns = ["Animal", "age", "Session", "IBI (ms)"]
    table.loc[table.index % 200 > 0, ["Animal", "age", "Session"]] = None
    table.to_excel(tmp_path / "long.xlsx", index=False)
    cohort = run(tmp_path / "long.xlsx", tmp_path / "out", signal="rr")
    assert set(counts(cohort).values()) == {200}
    assert cohort.summary()["subject"].tolist() == ["000", "000", "001", "001"]
    assert cohort.summary()["Session"].tolist() == ["rest", "task"] * 2


def test_a_record_that_still_holds_several_recordings_fails(tmp_path):
    table = study(2).rename(columns={"condition": "what"})
    reasons = run(table, tmp_path).summary()["reason"]
    assert reasons.str.contains("'what'.*titled subject or condition").all()
