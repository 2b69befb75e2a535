"""Conditions within people, and conditions by groups, against paired t and a known truth."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.hierarchy.contrasts import comparisons, reference_levels

from ..made_up_cohorts import crossed_table, random_effect

PEOPLE, RATIOS = 12, {"control": 1.0, "treated": 1.5}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """People differ far more than they change, so only pairing shows the effect."""
    folder, rng, rows = tmp_path_factory.mktemp("trial"), np.random.default_rng(0), []
    for group, ratio in RATIOS.items():
        for person in range(PEOPLE):
            level = 15 * np.exp(0.5 * rng.normal())
            for condition, factor in {
                "pre": 1.0,
                "post": ratio * np.exp(0.2 * rng.normal()),
            }.items():
                name = f"{group}{person}-{condition}.txt"
                np.savetxt(folder / name, rng.normal(900, level * factor, 300), "%.1f")
                rows.append((folder / name, group, f"{group}{person}", condition, 30 + person))
    people = pd.DataFrame(rows, columns=["path", "group", "subject", "condition", "age"])
    return bh.batch(people, "indices", folder / "cohort", clean=False, jobs=1, warn=False)


def only(cohort, group):
    return cohort.regroup(dict.fromkeys(cohort.summary().query("group == @group")["record"], group))


def changes(cohort):
    table = cohort.summary().pivot(index=["group", "subject"], columns="condition", values="rmssd")
    return np.log(table["post"] / table["pre"])


@pytest.fixture(scope="module")
def crossed(trial):
    return bh.groups(trial, "rmssd", by="group,condition", loo=False, warn=False)


@pytest.mark.study
def test_a_paired_ratio_is_that_of_the_paired_t(trial):
    result = bh.groups(only(trial, "treated"), "rmssd", warn=False)
    row, logs = result.contrasts.loc["post"], changes(trial)["treated"]
    low, high = stats.ttest_1samp(logs, 0).confidence_interval()
    assert np.log(row["ratio"]) == pytest.approx(logs.mean(), abs=stats.sem(logs) / 2)
    assert np.log(row["ratio_upper"] / row["ratio_lower"]) == pytest.approx(high - low, rel=0.1)
    assert (row["pairs"], result.settings["by"]) == (PEOPLE, ["condition"])
    assert row["same_way"] > 0.95
    assert "post is clearly above pre" in result.sentences[1]
    assert "paired, on 12 people" in result.sentences[1]
    assert result.loo["elpd_diff"] > 4


@pytest.mark.study
def test_the_interaction_says_that_the_treated_changed_more(trial, crossed):
    rows, logs = crossed.contrasts, changes(trial)
    interaction = rows.loc["interaction: post vs pre, treated vs control"]
    expected = logs["treated"].mean() - logs["control"].mean()
    assert np.log(interaction["ratio"]) == pytest.approx(expected, abs=0.02)
    low, high = stats.ttest_ind(logs["treated"], logs["control"]).confidence_interval()
    width = np.log(interaction["ratio_upper"] / interaction["ratio_lower"])
    assert width == pytest.approx(high - low, rel=0.1)
    assert 1 < interaction["ratio_lower"] < 1.5 < interaction["ratio_upper"]
    control = rows.loc["control: post vs pre"]
    assert control["ratio_lower"] < 1 < control["ratio_upper"]
    assert rows["pairs"].tolist() == [12, 12, 0, 0, 24]
    assert crossed.diagnostics["converged"]


@pytest.mark.study
def test_the_forest_plot_names_each_effect_in_full(crossed):
    ticks = bh.plots.plot_forest(crossed, contrasts=True).get_yticklabels()
    assert [tick.get_text().replace("\n", " ") for tick in ticks][::-1] == [*crossed.effects.index]


@pytest.mark.study
def test_copies_of_a_record_tell_of_one_response(trial):
    treated = only(trial, "treated")
    copies = treated.dataset.isel(record=np.repeat(np.arange(2 * PEOPLE), 3))
    copies["record"] = [f"r{k}" for k in range(6 * PEOPLE)]
    once, thrice = (
        bh.groups(cohort, "rmssd", loo=False, warn=False).contrasts.loc["post"]
        for cohort in (treated, replace(treated, dataset=copies))
    )
    ends = ["ratio_lower", "ratio_upper"]
    assert thrice[ends].tolist() == pytest.approx(once[ends].tolist(), rel=0.02)


@pytest.mark.study
@pytest.mark.parametrize("response_sd", [0.0, 0.14])
def test_repeats_narrow_the_interval_as_they_do_the_t_tests(made_up_cohort, response_sd):
    rng, table = np.random.default_rng(3), crossed_table(subject=12, condition=2, day=7)
    y = 3 + random_effect(rng, 0.5, table, "subject") + np.log(1.15) * table["condition"]
    y += random_effect(rng, response_sd, table, "subject", "condition") + rng.normal(0, 0.2, len(y))
    widths = []
    for days in (1, 7):
        kept = table["day"] < days
        cohort = made_up_cohort(table[kept], y[kept])
        result = bh.groups(cohort, "rmssd", by="condition", loo=False, warn=False)
        ends = np.log(result.contrasts[["ratio_lower", "ratio_upper"]].iloc[0])
        means = table.assign(y=y)[kept].pivot_table("y", "subject", "condition")
        low, high = stats.ttest_rel(means[1], means[0]).confidence_interval()
        assert result.records["p_odd"].max() < 0.5  # an outlier would count for less
        assert ends.tolist() == pytest.approx([low, high], abs=0.15 * (high - low))
        widths.append(np.ptp(ends))
    assert widths[1] < widths[0]
    # A new record varies from day to day too.
    assert result.groups["spread"].mean() == pytest.approx(y.std(), rel=0.2)


def test_one_persons_days_are_compared_as_that_persons(made_up_cohort):
    rng, table = np.random.default_rng(0), pd.DataFrame({"subject": "me", "day": range(60)})
    cohort = made_up_cohort(table, np.log(80) - 0.006 * table["day"] + rng.normal(0, 0.1, 60))
    result = bh.groups(cohort, "rmssd", covariates=["day"], loo=False, warn=False)
    assert (
        60 < result.cells["lower"].item() < 80 * np.exp(-0.18) < result.cells["upper"].item() < 75
    )
    assert result.covariates.loc["day", "upper"] < 0
    assert result.groups["subjects"].item() == 1
    assert any("use regress" in note for note in result.warnings)


@pytest.mark.study
def test_a_group_that_is_seen_once_keeps_its_own_spread(trial):
    table = trial.summary().query("group == 'treated' or condition == 'pre'")
    cells = table["condition"].where(table["group"] == "treated", "control")
    part = trial.regroup(dict(zip(table["record"], cells, strict=True)))
    result = bh.groups(part, "rmssd", by="group", reference="pre", loo=False, warn=False)
    own = np.log(table["rmssd"]).groupby(cells).std()
    assert result.groups["spread"].to_dict() == pytest.approx(own.to_dict(), rel=0.15)
    assert result.contrasts["pairs"].to_dict() == {"control": 0, "post": PEOPLE}
    assert result.diagnostics["converged"]


@pytest.mark.study
def test_one_odd_person_does_not_decide_the_result(trial):
    treated = only(trial, "treated")
    data = treated.dataset.copy(deep=True)
    for name in ("estimate", "lower", "upper", "quantiles"):
        data[name][1] /= 10
    result = bh.groups(replace(treated, dataset=data), "rmssd", loo=False, warn=False)
    assert np.log(result.contrasts.loc["post", "ratio"]) == pytest.approx(
        changes(trial)["treated"].drop("treated0").mean(), abs=0.06
    )
    assert result.contrasts.loc["post", "ratio_lower"] > 1.2
    assert any("count for less: treated0." in note for note in result.warnings)
    logs = changes(trial)["treated"] - np.log(10) * (np.arange(PEOPLE) == 0)
    assert stats.ttest_1samp(logs, 0).pvalue > 0.05


@pytest.mark.study
def test_people_with_a_missing_record_still_count(trial):
    treated = only(trial, "treated")
    part = treated.regroup(dict.fromkeys(treated.dataset["record"].values[3:].tolist(), "treated"))
    result = bh.groups(part, "rmssd", covariates=["age"], loo=False, warn=False)
    assert result.groups["subjects"].to_dict() == {"post": 11, "pre": 10}
    assert result.contrasts.loc["pre", "pairs"] == 10
    assert result.contrasts.loc["pre", "ratio"] == pytest.approx(1 / 1.5, rel=0.1)


@pytest.mark.study
def test_several_parameters_give_one_table(trial, tmp_path):
    flags = ["--parameter", "rmssd,mean_rr", "--by", "condition", "--out", tmp_path / "t.csv"]
    done = CliRunner().invoke(main, list(map(str, ["groups", trial.folder, *flags, "--json"])))
    table = pd.read_csv(tmp_path / "t.csv").set_index("parameter")
    assert table["ratio"].to_dict() == pytest.approx({"rmssd": 1.5**0.5, "mean_rr": 1}, rel=0.08)
    assert [row["unit"] for row in json.loads(done.stdout)["contrasts"]] == ["ms", "ms"]


@pytest.mark.study
def test_conditions_that_are_not_compared_are_pointed_out(trial):
    result = bh.groups(trial, "rmssd", loo=False, warn=False)
    assert result.contrasts.index.tolist() == ["treated"]
    assert "Give --by group,condition" in result.warnings[0]


@pytest.mark.study
def test_the_open_model_peaks_where_the_comparison_does(trial, crossed):
    model = bh.build_group_model(trial, "rmssd", by=["group", "condition"])
    assert model.coords["group"] == tuple(crossed.groups.index)
    [centre] = model.replace_rvs_by_values([model["link_centre"]])
    outputs = [model.logp(), centre]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    start = model.initial_point()
    near, centres = evaluate(start)
    assert centres == pytest.approx(crossed.tree["posterior"]["centre"].mean(axis=(0, 1)), abs=0.02)
    assert evaluate(start | {"deviation": np.array([2.0, -2, 0, 0])})[0] < near - 2


@pytest.mark.study
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "visit"}, "visit"),
        ({"by": "group,condition,age"}, "one column or two"),
        ({"by": "condition", "covariates": ["condition"]}, "both compared and adjusted"),
        ({"by": "group,condition", "reference": "pre,post"}, "one level of each"),
        ({"by": "condition", "reference": "control"}, "control"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(trial, options, message):
    with pytest.raises(bh.BayesHRVError, match=message):
        bh.groups(trial, "rmssd", **options)


def test_what_needs_an_empty_cell_is_left_out():
    factors = pd.DataFrame([("A", "x"), ("A", "y"), ("B", "y")])
    found = comparisons(factors, reference_levels(factors, "y"))
    assert {one.name: one.cells for one in found} == {"A: x vs y": (0, 1), "y: B vs A": (2, 1)}


@pytest.mark.study
def test_five_tasks_of_real_people_agree_with_the_paired_t(shared, tmp_path):
    manifest = shared / "designs" / "gudb" / "manifest.csv"
    cohort = bh.batch(manifest, "indices", tmp_path, rate=250, jobs=1, warn=False)
    table = bh.groups_table(cohort, ["mean_rr", "rmssd"], reference="sitting", warn=False)
    assert table["converged"].all()
    ratios = table.set_index(["parameter", "contrast"])["ratio"]
    tasks = ["maths", "walking", "jogging"]
    assert ratios["mean_rr"][tasks].tolist() == pytest.approx([0.909, 0.872, 0.592], abs=0.02)
    assert ratios["rmssd"][tasks[:2]].tolist() == pytest.approx([0.705, 0.649], abs=0.07)
    # Release 0.3.0 gave these ends, each task with a variance of its own.
    ends = table.set_index("contrast").query("parameter == 'rmssd'")[["ratio_lower", "ratio_upper"]]
    np.testing.assert_allclose(
        ends.loc[tasks], [[0.6, 0.85], [0.54, 0.69], [0.21, 0.32]], atol=0.015
    )
