"""Each study, on a few real records."""

import gzip
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

from bayeshrv.cli import main

SUBSETS = {
    "sassi": ["nsr2db/nsr029", "nsr2db/nsr004", "nsr2db/nsr001", "chf2db/chf201", "ltstdb/s20011"],
    "hagiwara": [f"nsr2db/nsr00{k}" for k in range(1, 6)]
    + [f"chf2db/chf20{k}" for k in range(1, 5)]
    + ["shareedb/01911"],
    "hennig": ["ltafdb/15", "ltafdb/71", "ltafdb/12", "ltafdb/17", "ltafdb/01", "nsr2db/nsr001"],
    "costa": ["nsr2db/nsr001", "nsr2db/nsr002", "nsrdb/16273"],
}


def invoke(study, folder, *flags):
    places = ["--data", str(folder / "data"), "--out", str(folder / "out"), "--jobs", "1"]
    return CliRunner().invoke(main, ["reproduce", study, *places, *flags], catch_exceptions=False)


def reproduce(study, folder, *flags):
    result = invoke(study, folder, *flags)
    assert result.exit_code == 0, result.stderr
    table = pd.read_csv(folder / "out" / "results.csv")
    assert list(table.columns[:5]) == ["quantity", "published", "ours", "n", "verdict"]
    assert set(table["verdict"]) <= {"agrees", "differs", "cannot be tested"}
    assert table["quantity"].is_unique
    page = (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure") == len(list(folder.glob("out/figures/*.png"))) > 0
    return table.set_index("quantity"), page, result.stderr


@pytest.fixture
def subset(shared, tmp_path):
    def lay_out(study):
        for record in SUBSETS[study]:
            for path in (shared / "physionet").glob(f"{record}.*"):
                (tmp_path / "data" / path.parent.name).mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, tmp_path / "data" / path.parent.name / path.name)
        return tmp_path

    return lay_out


@pytest.mark.study
def test_sassi_says_what_is_missing_and_resumes(subset):
    folder = subset("sassi")
    table, page, log = reproduce("sassi", folder)
    assert float(table.loc["alpha, record nsr029", "ours"]) == pytest.approx(1.631, abs=0.005)
    assert table.loc["alpha, record 16273", "verdict"] == "cannot be tested"
    assert table.loc["alpha, whole record, CHF", "verdict"] == "cannot be tested"
    assert "nsrdb is missing" in page
    assert "nsr2db: 3 of its 54 records" in log
    again, _, later = reproduce("sassi", folder)
    pd.testing.assert_frame_equal(again, table)
    assert "1 of 5" in log
    assert "1 of 5" not in later


@pytest.mark.study
def test_hagiwara_reports_with_and_without_shareedb(subset):
    table, page, _ = reproduce("hagiwara", subset("hagiwara"), "--search", "1", "--repeats", "1")
    assert table.loc["highest median L2, LF", "ours"] == "gaussian"
    assert table.loc["AUC, conventional", "n"] == 10
    assert table.loc["AUC, conventional, without shareedb", "verdict"] == "cannot be tested"
    assert table.loc["1/nu, LF, patients minus controls, without shareedb", "n"] == 9
    assert table.loc["1/nu, HF, infants minus controls", "verdict"] == "cannot be tested"
    assert "search over 1 settings" in page
    assert table.loc["records with enough sinus beats, controls", "ours"] == "5 of 5"
    correlations = table.filter(like="rank correlation of 1/nu, HF", axis=0)
    assert len(correlations) in (2, 6)
    rows = table.filter(like="median 1/nu, HF, patients against controls", axis=0)
    on_all, on_sinus, masked_alike = (text.split(",")[0].split() for text in rows["ours"][:3])
    assert float(on_sinus[0]) < float(on_all[0]) - 0.03  # the patients' median
    assert masked_alike[0] == on_sinus[0]
    shift = table.loc["change of a control's 1/nu, HF under a patient's mask, median, all records"]
    assert shift["n"] == 5
    assert 0 < abs(float(shift["ours"])) < 0.1


@pytest.mark.study
def test_hagiwara_takes_the_layout_of_download_and_the_list_of_ages(shared, tmp_path):
    source = shared / "physionet" / "rr-interval-healthy-subjects"
    target = tmp_path / "data" / source.name
    target.mkdir(parents=True)
    shutil.copyfile(source / "patient-info.csv", target / "patient-info.csv")
    (target / "SHA256SUMS.txt").write_text("a list of checksums")
    for name in ("000", "002"):  # aged 53 and 17
        (target / f"{name}.txt").write_bytes(
            gzip.decompress((source / f"{name}.txt.gz").read_bytes())
        )
    table, _, _ = reproduce("hagiwara", tmp_path)
    assert [int(table.loc[f"records, {g}", "n"]) for g in ("controls", "infants")] == [1, 0]


@pytest.mark.study
def test_hennig_keeps_the_records_in_fibrillation(subset):
    table, page, _ = reproduce("hennig", subset("hennig"))
    assert "other people: 4 of 5 ltafdb records" in page
    assert 4 < float(table.loc["gamma from the spectrum (Hz), mean", "ours"]) < 11
    assert float(table.loc["mean C, gamma from the spectrum", "ours"]) < -0.5
    assert table.loc["slope, high, AF", "verdict"] == "agrees"


@pytest.mark.study
def test_costa_finds_independent_draws_white(subset):
    table, _, _ = reproduce("costa", subset("costa"))
    slopes = table.filter(like="slope of the mean spectrum", axis=0)["ours"].astype(float)
    assert slopes.iloc[0] < -1
    assert abs(slopes.iloc[1]) < 0.1


def test_a_folder_without_the_databases_is_refused(tmp_path):
    result = invoke("costa", tmp_path)
    assert result.exit_code == 2
    assert "none of the databases nsr2db, nsrdb" in result.stderr
