"""The size of a planned study, against statsmodels, simulation and the pilot's own t test."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.power import TTestIndPower, TTestPower

import bayeshrv as bh
from bayeshrv.cli.plan import plan as command
from bayeshrv.regression.power import (
    DESIGNS,
    Variances,
    people_needed,
    sum_of_squares,
    t_test_power,
)


@pytest.mark.parametrize(("n_groups", "solver"), [(1, TTestPower()), (2, TTestIndPower())])
@pytest.mark.parametrize(("effect", "power", "level"), [(0.5, 0.8, 0.05), (-0.2, 0.9, 0.01)])
def test_a_known_sd_gives_the_textbook_size(n_groups, solver, effect, power, level):
    expected = n_groups * np.ceil(solver.solve_power(abs(effect), alpha=level, power=power))
    assert people_needed(effect, np.ones(9), n_groups, power, level) == [expected] * 3


def test_an_uncertain_sd_gives_the_power_on_average():
    rng = np.random.default_rng(0)
    sd = rng.lognormal(0, 0.3, 20_000)
    people, lower, upper = people_needed(0.5, sd, 1, 0.8, 0.05)
    studies = rng.normal(0.5, sd, (people, sd.size))
    assert np.mean(stats.ttest_1samp(studies, 0).pvalue < 0.05) == pytest.approx(0.8, abs=0.015)
    assert lower < 34 < people < upper  # 34 people would do for an SD of exactly 1


@pytest.mark.parametrize("name", DESIGNS)
def test_the_sd_of_a_person_is_that_of_simulated_people(name):
    rng, n = np.random.default_rng(0), 20_000
    by_minute = sum(
        rng.normal(0, sd, (n, 2, 3, 4)[:depth] + (1,) * (4 - depth))
        for depth, sd in enumerate([0.5, 0.2, 0.3, 0.8], 1)
    )
    before, after = by_minute.mean(axis=(2, 3)).T
    variances = Variances(*np.square([0.5, 0.2, 0.3, 0.8]))
    expected = np.std(before if name == "parallel" else after - before)
    assert variances.person_sd(DESIGNS[name], 4, 3) == pytest.approx(expected, rel=0.02)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")  # as with arms
def test_the_sum_of_squares_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    block = rng.integers(8, size=40)
    table = {"y": rng.normal(size=40), "cell": rng.integers(2, size=40) + block % 2 * 2, "b": block}
    fitted = ols("y ~ C(cell) + C(b)", pd.DataFrame(table)).fit()
    assert sum_of_squares(*table.values()) == pytest.approx((fitted.ssr, fitted.df_resid))


def test_extreme_effects_get_an_answer_or_a_message():
    assert t_test_power(np.array([1e-9, 1e9]), 5, 2, 0.05) == pytest.approx([0.05, 1])
    assert people_needed(700, np.full(9, 0.01), 2, 0.8, 0.05) == [4, 4, 4]
    with pytest.raises(bh.BayesHRVError, match="further from 1"):
        people_needed(1e-6, np.ones(9), 2, 0.8, 0.05)


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    """Makes a cohort of the chosen rows and columns of a trial with two days at each visit."""
    folder, rng, rows = tmp_path_factory.mktemp("pilot"), np.random.default_rng(0), []
    logs = sum(
        rng.normal(0, sd, shape)
        for sd, shape in [(0.4, (16, 1, 1)), (0.15, (16, 2, 1)), (0.15, (16, 2, 2))]
    )
    for (person, visit, day), log in np.ndenumerate(logs):
        path, arm = folder / f"{person}-{visit}-{day}.txt", person % 2
        np.savetxt(path, rng.normal(1000, 12 * np.exp(log + 0.6 * arm * visit), 180), "%.1f")
        rows.append((path, f"p{person}", "AB"[arm], ("pre", "post")[visit], day))
    table = pd.DataFrame(rows, columns=["path", "subject", "Study arm", "visit", "day"])

    def make(query, titles=()):
        manifest = table.query(query).rename(columns=dict(titles))
        return bh.batch(manifest, "indices", folder / "out", clean=False, jobs=1, warn=False)

    return make


def t_test_size(values, arms):
    """What the pooled SD of the pilot's own values calls for, in two groups."""
    sd = np.sqrt(values.groupby(arms).var().mean())
    return 2 * TTestIndPower().solve_power(np.log(1.2) / sd, alpha=0.05, power=0.8)


@pytest.mark.study
def test_a_trial_with_repeats_informs_every_design(pilot):
    cohort = pilot("day < 2")
    result = bh.plan(cohort, "rmssd", 1.2, by="Study arm,visit", warn=False)
    records = cohort.summary().assign(log=lambda table: np.log(table["rmssd"]))
    means = records.pivot_table("log", ["Study arm", "subject"], "visit")
    expected = t_test_size(means["post"] - means["pre"], "Study arm")
    assert 0.9 * expected < result.people < 1.35 * expected  # assurance asks for a few more
    assert f"{result.people} people" in result.sentences[0]
    assert "two arms, each before and after, with 2 recordings of 3 min" in result.sentences[0]
    assert not result.table["at_least"].any()
    people = result.table.set_index(["design", "recordings", "minutes"])["people"]["two-by-two"]
    assert people[4, 3] < people[1, 12] < people[1, 3]
    assert "<table" in result._repr_html_()


@pytest.mark.study
def test_without_repeats_their_saving_is_a_bound(pilot, tmp_path):
    cohort = pilot("visit == 'pre' and `Study arm` == 'B'", {"day": "Condition"})
    flags = ["--parameter", "rmssd", "--effect", "0.8", "--json", "--out", tmp_path / "plan.xlsx"]
    result = json.loads(CliRunner().invoke(command, [str(cohort.folder), *flags]).stdout)
    table = pd.read_excel(tmp_path / "plan.xlsx")
    assert result["settings"]["design"] == "paired"
    assert table.to_dict("records") == result["table"]
    assert table["at_least"].equals(table["recordings"] > 1)
    assert "lower bounds" in result["sentences"][1]


@pytest.mark.study
def test_repeats_in_one_condition_bound_a_paired_study(pilot):
    result = bh.plan(pilot("visit == 'pre'"), "rmssd", 1.2, design="paired", warn=False)
    assert f"at least {result.people} people" in result.sentences[0]
    assert result.table["at_least"].equals(result.table["design"] != "parallel")


@pytest.mark.study
def test_visits_that_were_not_named_are_pointed_out(pilot):
    assert "give --by visit" in bh.plan(pilot("day == 0"), "rmssd", 1.2, warn=False).warnings[0]


@pytest.mark.study
def test_one_record_each_plans_parallel_groups_and_converts_the_ratio(pilot):
    cohort = pilot("day == 0 and visit == 'pre'")
    result = bh.plan(cohort, "dfa_alpha1", 1.1, warn=False)
    own = cohort.summary()["dfa_alpha1"]  # it varies far less than its standard errors imply
    effect = 0.1 * own.median() / own.std()
    expected = 2 * TTestIndPower().solve_power(effect, alpha=0.05, power=0.8)
    assert 0.9 * expected < result.people < 1.35 * expected
    assert set(result.table["design"]) == {"parallel"}
    assert f"from the pilot's median of {own.median():.3g}" in str(result)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        *((f"--effect {effect}", "positive ratio") for effect in ("1", "0", "-2", "nan", "inf")),
        *((f"--effect 2 --power {power}", "power is") for power in ("80", "0.01", "nan")),
        ("--effect 2 --level 5", "level is"),
        ("--effect 2 --design crossover", "two-by-two"),
        ("--effect 2 --out plan.png", ".xlsx, .csv"),
    ],
)
def test_a_bad_option_gets_its_cause(flags, cause):
    result = CliRunner().invoke(command, ["pilot", "--parameter", "rmssd", *flags.split()])
    assert result.exit_code == 2
    assert cause in result.stderr


def test_a_pilot_that_cannot_answer_is_refused(pilot):
    with pytest.raises(bh.BayesHRVError, match="1 subject"):
        bh.plan(pilot("subject == 'p0'"), "rmssd", 1.2)
    with pytest.raises(bh.BayesHRVError, match="holds one person"):
        bh.plan(pilot("day == 0", {"subject": "id"}), "rmssd", 1.2, by="id")
    with pytest.raises(bh.BayesHRVError, match="same people twice"):
        bh.plan(pilot("day == 0 and visit == 'pre'"), "rmssd", 1.2, design="paired")
