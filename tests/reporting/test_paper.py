"""One estimand and one verdict, in the sentences, table, figure and methods of a study."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from openpyxl import load_workbook

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.hierarchy.findings import observed_cells
from bayeshrv.hierarchy.phrases import interval
from bayeshrv.plots.estimates import panels
from bayeshrv.results.paper import paper_table, summary_text

from . import made_up

STORED = Path(__file__).resolve().parents[1] / "format1"
SKEWED = {"old": [6, 9, 12, 15, 18, 24, 33, 51], "young": [20, 30, 45, 70]}
OPENINGS = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF", "xlsx": b"PK", "html": b"<!doc"}


def axes():
    return Figure().subplots()


def run(*words, code=0):
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


@pytest.fixture
def cohort(tmp_path):
    return shutil.copytree(STORED, tmp_path / "copy") / "cohort"


@pytest.mark.parametrize(
    ("numbers", "null", "expected"),
    [
        ((0.99681, 0.99512, 0.99853), 1, "0.9968 (0.9951 to 0.9985)"),
        ((2.1234, 1.2345, 3.6789), 1, "2.12 (1.23 to 3.68)"),
        ((1.25, 1.0021, 1.5), 1, "1.250 (1.002 to 1.500)"),
        ((0.05, 0.004, 3.0), 1, "0.050 (0.004 to 3.000)"),
        ((-0.01, -41.2, 39.9), 0, "0 (-41 to 40)"),
        ((1234.5, 801.2, 1900.9), 0, "1,234 (801 to 1,901)"),
        ((2.0, 2.0, np.inf), 0, "2.00 (2.00 to inf)"),
    ],
)
def test_numbers_are_rounded_to_their_interval_and_never_onto_the_null(numbers, null, expected):
    assert interval(dict(zip(made_up.INTERVAL, numbers, strict=True), null=null)) == expected


def test_each_person_counts_once_in_a_cells_mean_unless_there_is_only_one():
    records = pd.DataFrame({"group": list("bbba"), "subject": list("xxyx"), "own": [1, 3, 8, 5]})
    assert observed_cells(records).index.tolist() == ["b", "a"]
    assert observed_cells(records).loc["b"].tolist() == pytest.approx([2, 3, 5, 18**0.5])
    assert observed_cells(records.assign(subject="x")).loc["b", "mean"] == 4


def test_the_log_link_speaks_only_of_geometric_means_and_ratios():
    result = made_up.groups(SKEWED)
    old, young = (np.exp(np.log(values).mean()) for values in SKEWED.values())
    assert result.cells["estimate"].tolist() == pytest.approx([old, young], rel=0.01)
    assert result.effects.loc["young vs old", "estimate"] == pytest.approx(young / old, rel=0.01)
    assert result.sentences[0].startswith("The geometric mean of RMSSD by group: old, 17.")
    assert repr(result).startswith(result.sentences[1])
    assert "young is clearly above old: the ratio" in result.sentences[1]
    for text in (repr(result), result._repr_html_(), " ".join(result.sentences)):
        assert not any(word in text for word in ("777", "negligible", "difference"))
    for plot in (bh.plots.plot_estimates, bh.plots.plot_records, bh.plots.plot_forest):
        assert plot(result, ax=axes()).dataLim.max.max() < 100
    assert "within ±2 ms) is 25 %" in made_up.groups(SKEWED, negligible_given=True).sentences[1]


@pytest.mark.parametrize(
    ("link", "estimand", "effect"), [("identity", "difference", 0.3), ("logit", "odds ratio", 4)]
)
def test_each_link_has_its_estimand(link, estimand, effect):
    result = made_up.groups({"a": [0.2] * 3, "b": [0.5] * 3}, "share", link)
    assert result.effects["estimate"].item() == pytest.approx(effect, rel=0.02)
    assert result.cells["estimate"].tolist() == pytest.approx([0.2, 0.5], abs=0.01)
    assert f"the {estimand} is" in result.sentences[1]


def test_a_trial_leads_with_its_interaction():
    result, name = made_up.trial(), "treated vs control, post vs pre"
    claim = "the change from pre to post in treated is clearly above that in control"
    assert result.effects.index[0] == next(iter(result.to_dict()["effects"])) == name
    assert claim in result.sentences[0]
    assert repr(result).startswith(f"{result.sentences[0]}\n\n")
    assert bh.plots.plot_forest(result, ax=axes(), contrasts=True).lines[-1].get_xdata()[-1] > 1.4


def test_one_person_gets_baseline_trend_usual_range_and_verdict():
    result = made_up.athlete()
    baseline, trend, usual, latest = result.sentences[:4]
    assert "60.0 ms (95 % interval 57.0 to 63.0)" in baseline
    assert "clearly fell" in trend
    assert "0.9968 (0.9951 to 0.9985) per day" in trend
    assert "40.0 to 62.0 ms" in usual
    assert "unusually low" in latest
    assert "latest: unusual" in result.plot(axes()).get_legend_handles_labels()[1]
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert found["terms"]["Intercept"]["estimate"] == 4
    assert found["curve"][0]["x"].startswith("2025-01-01")


def test_the_table_has_each_effect_beside_its_cell():
    table = paper_table([made_up.trial(), made_up.trial("hf"), made_up.athlete()])
    outcomes = ["RMSSD (ms) in model 1", "HF power (ms²)", "RMSSD (ms) in model 2"]
    assert table["outcome"].unique().tolist() == outcomes
    first = table[:4].set_index("cell")
    assert first.index.tolist() == [
        "control, pre",
        "control, post",
        "treated, pre",
        "treated, post",
    ]
    assert first["comparison"].tolist() == ["reference", "", "", "treated vs control, post vs pre"]
    assert first.loc["treated, post", ["n", "mean", "sd"]].tolist() == [3, 45, 15]
    assert table.iloc[-1][["cell", "comparison", "effect"]].tolist() == [
        "",
        "date, per day",
        0.9968,
    ]
    assert table["comparison"].iloc[-2] == "date, 2025-03-01 vs 2025-01-01"
    assert "For RMSSD in model 2, the model is outcome ~ date." in table.attrs["footnote"]
    assert "geometric means" in table.attrs["footnote"]


def test_users_text_stays_text_and_numbers_are_numbers(tmp_path):
    result = made_up.groups({"=1+1": [20, 30, 40], "<b>$x^$": [30, 40, 50]})
    for name in ("t.xlsx", "t.csv", "t.html", "t.png"):
        result.report(tmp_path / name) if name == "t.png" else paper_table(result, tmp_path / name)
    sheet = load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet[2][1:3]] == [("=1+1", "s"), (3, "n")]
    assert (sheet["E2"].value, sheet["E2"].number_format) == (30, "0.0")
    assert pd.read_csv(tmp_path / "t.csv")["cell"][0] == "'=1+1"
    assert "<td>&lt;b&gt;$x^$</td>" in (tmp_path / "t.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("results", [[], "rmssd", None, [made_up.trial(prob=0.9), made_up.trial()]])
def test_a_table_of_what_does_not_belong_together_is_refused(results):
    with pytest.raises(bh.BayesHRVError):
        paper_table(results)


def test_a_trials_figure_has_visits_along_x_arms_by_colour_and_a_panel_for_each_outcome():
    first, second = panels([made_up.trial(), made_up.trial("hf")]).axes
    assert [label.get_text() for label in first.get_xticklabels()] == ["pre", "post"]
    assert first.get_legend_handles_labels()[1] == ["control", "treated"]
    assert (first.get_ylabel(), second.get_ylabel()) == ("RMSSD (ms)", "HF power (ms²)")
    people = [len(path) for path in first.collections[4].get_segments()]
    assert people == [2, 2, 2, 1]


@pytest.mark.parametrize("make", [made_up.trial, made_up.athlete])
def test_a_fit_that_did_not_converge_says_so_everywhere(make, tmp_path):
    result = replace(make(), diagnostics=make().diagnostics | {"converged": False})
    table = paper_table(result, tmp_path / "t.xlsx")
    assert not table["converged"].any()
    assert "not converged" in load_workbook(tmp_path / "t.xlsx").active["A2"].value
    texts = [*result.sentences[:3], repr(result), result.methods, table.attrs["footnote"]]
    texts += [summary_text([make(), result]), result.plot(axes()).texts[0].get_text()]
    assert all("did not converge" in text for text in texts)


def test_the_methods_count_dropouts_and_say_what_was_assumed():
    text = made_up.trial(left_out={"could not be fitted": 2, "have no group": 0}).methods
    assert "15 recordings of 8 people, of whom 1 lacked a visit" in text
    assert "missing at random" in text
    assert "left out recordings that could not be fitted (n = 2)." in text
    assert "missing at random" not in made_up.groups(SKEWED).methods
    assert "AR(1)" in made_up.athlete().methods
    assert "random effects" not in made_up.athlete().methods


@pytest.mark.parametrize("name", ["a.png", "a.SVG", "a.pdf", "a.xlsx", "a.htm", "report"])
def test_a_report_is_what_its_suffix_says(name, tmp_path):
    opening = OPENINGS.get(name.partition(".")[2].lower(), OPENINGS["html"])
    assert made_up.athlete().report(tmp_path / name).read_bytes().startswith(opening)


def test_python_refuses_a_suffix_that_promises_another_format(tmp_path):
    with pytest.raises(bh.BayesHRVError, match=r"cannot be written as \.jpg"):
        made_up.trial().report(tmp_path / "a.jpg")
    with pytest.raises(bh.BayesHRVError, match=r"cannot be written as \.png"):
        paper_table(made_up.trial(), tmp_path / "a.png")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command",
    [
        "groups cohort --parameter alpha --out ok.html --out x.docx",
        "regress cohort alpha~age --out x.tiff",
        "report A/0.txt --out x.png",
        "fit A/0.txt --model stable --out x.xlsx",
        "fit A/0.txt --model stable --plot x.jpg",
        "windows A/0.txt --model stable --window 500 --out x.xlsx",
        "indices A/0.txt --out x.xls",
        "beats A/0.txt --out x.json",
        "simulate --beats 100 --out x.xlsx",
    ],
)
def test_commands_refuse_it_before_any_fit(command, cohort, monkeypatch):
    monkeypatch.chdir(cohort.parent)
    monkeypatch.setattr("bayeshrv.inference.posterior.find_mode", pytest.fail)
    monkeypatch.setattr("bayeshrv.cohort.groups.prepare_study", pytest.fail)
    monkeypatch.setattr("bayeshrv.cohort.regress.fit_regression", pytest.fail)
    assert "cannot be written as" in run(*command.split(), code=2).stderr
    assert not [*cohort.parent.glob("x.*"), *cohort.parent.glob("ok.*")]


@pytest.mark.study
def test_groups_writes_each_output_by_its_suffix(cohort, tmp_path):
    outs = [word for suffix in OPENINGS for word in ("--out", tmp_path / f"a.{suffix}")]
    printed = run("groups", cohort, "--parameter", "alpha,scale", *outs).stdout
    assert printed.startswith("In alpha, B ")
    for suffix, opening in OPENINGS.items():
        assert (tmp_path / f"a.{suffix}").read_bytes().startswith(opening)
    contrasts, table = pd.read_excel(tmp_path / "a.xlsx", sheet_name=None).values()
    assert contrasts.columns[:5].tolist() == [
        "parameter",
        "unit",
        "contrast",
        "reference",
        "estimate",
    ]
    assert table["Measure"].dropna().tolist() == ["difference", "ratio"]


@pytest.mark.study
def test_regress_prints_writes_and_compares(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for age in range(20, 80, 4):
        sd = 60 * 0.98**age * rng.lognormal(0, 0.1)
        np.savetxt(tmp_path / f"{age}.txt", rng.normal(900, sd, 300), "%.1f")
        rows.append({"path": tmp_path / f"{age}.txt", "age": age})
    options = {"clean": False, "jobs": 1, "warn": False}
    folder = bh.batch(pd.DataFrame(rows), "indices", tmp_path / "out", **options).folder

    outs = ["--out", tmp_path / "a.html", "--out", tmp_path / "a.csv"]
    found = json.loads(run("regress", folder, "rmssd + sdnn ~ age", *outs, "--json").stdout)
    slopes = [one["terms"]["age"]["ratio"] for one in found["results"]]
    assert slopes == pytest.approx([0.98, 0.98], abs=0.004)
    assert pd.read_csv(tmp_path / "a.csv")["effect"].dropna().tolist() == pytest.approx(
        slopes, 1e-4
    )
    assert "rmssd + sdnn ~ age" in (tmp_path / "a.html").read_text(encoding="utf-8")

    printed = run("regress", folder, "rmssd ~ age", "--compare", "rmssd ~ 1").stdout
    assert printed.startswith("In RMSSD, the slope on age is clearly negative")
    assert "rmssd ~ age predicts a new subject best" in printed
    refused = run("regress", folder, "rmssd + hf ~ age", "--compare", "hf ~ 1", code=2)
    assert "one outcome" in refused.stderr


def test_one_persons_second_recording_makes_no_dropouts_of_the_others():
    result = made_up.groups({"A": [20.0, 25, 30], "B": [30.0, 35, 40]})
    result.records["subject"] = result.records["subject"].replace("A1", "A0")
    assert "6 recordings of 5 people, of whom 1 had more than one." in result.methods
    assert "Dropouts" not in result.methods
