"""Regressions against statsmodels, the t test, dense algebra and a known truth."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from click.testing import CliRunner
from scipy import signal, stats

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.engine import cache
from bayeshrv.engine.graph import interpreted

from ..made_up_cohorts import crossed_table, random_effect

pytestmark = pytest.mark.study
ENDS = ["lower", "upper"]


def assert_agrees(row, expected, share=0.1):
    """Each end lies within this share of the expected interval's width."""
    assert row[ENDS].tolist() == pytest.approx(list(expected), abs=share * np.ptp(expected))


@pytest.fixture(scope="module")
def trial():
    """Two arms, three visits and dropouts. The treated rise by 30 % at the last visit."""
    rng, table = np.random.default_rng(0), crossed_table(subject=40, week=3)
    table["arm"] = np.where(table["subject"] % 2, "exercise", "control")
    table["visit"] = np.array(["baseline", "week6", "week12"])[table["week"]]
    table["age"] = (50 + random_effect(rng, 12, table, "subject")).round()
    table["y"] = 4.2 - 0.015 * table["age"] + random_effect(rng, 0.4, table, "subject")
    table["y"] += np.log(1.3) * table.eval("arm == 'exercise' and week == 2")
    table["y"] += rng.normal(0, 0.15, len(table))
    return table.query("week == 0 or subject + 4 * week < 42")


@pytest.fixture(scope="module")
def result(trial, made_up_cohort):
    cohort = made_up_cohort(trial, trial["y"])
    return bh.regress(cohort, "rmssd ~ age + arm * visit + (1 | subject)")


def test_a_trial_agrees_with_statsmodels_and_leads_with_the_interaction(trial, result):
    peer = smf.mixedlm("y ~ age + arm * visit", trial, groups=trial["subject"]).fit()
    ends = peer.conf_int().rename(index=lambda name: name.replace("T.", ""))
    for term, row in result.terms.iterrows():
        assert_agrees(row, ends.loc[term])
    assert result.terms["ratio_upper"].to_numpy() == pytest.approx(np.exp(result.terms["upper"]))
    sds = result.components["estimate"]
    assert sds["subject_sd[Intercept]"] == pytest.approx(peer.cov_re.iloc[0, 0] ** 0.5, rel=0.05)
    assert np.hypot(sds["residual_sd"], 0.05 * sds["error_scale"]) == pytest.approx(
        peer.scale**0.5, rel=0.05
    )
    assert result.effects["term"].tolist() == ["arm:visit", "arm:visit", "age", *["visit"] * 4]
    own = np.exp(peer.params[["visit[T.week12]", "arm[T.exercise]:visit[T.week12]"]].sum())
    assert result.effects.loc["exercise: week12 vs baseline", "estimate"] == pytest.approx(
        own, 0.01
    )
    assert result.effects["lower"].iloc[1] < 1.3 < result.effects["upper"].iloc[1]
    assert "baseline to week12 in exercise is clearly above" in result.sentences[1]
    assert result.cells["subjects"].tolist() == [20, 19, 17] * 2
    assert result.diagnostics["converged"]


def test_loo_prefers_the_true_formula_and_nothing_compiles_again(
    trial, result, made_up_cohort, monkeypatch
):
    monkeypatch.setattr(cache, "load_or_compile", pytest.fail)
    cohort = made_up_cohort(trial, trial["y"])
    smaller = bh.regress(cohort, "rmssd ~ ns(age, 2) + (1 | subject)", warn=False)
    table = bh.compare_formulas([smaller, result])
    assert table.index.tolist() == [result.formula, smaller.formula]
    assert table["elpd_diff"].iloc[1] < -2 * table["se_diff"].iloc[1]
    assert "clearly so" in table.attrs["sentence"]
    assert az.loo(result.tree).elpd == pytest.approx(result.loo["elpd"], abs=0.2)
    fewer = bh.regress(made_up_cohort(trial[3:], trial["y"][3:]), "rmssd ~ (1 | subject)")
    with pytest.raises(bh.BayesHRVError, match="cannot be compared"):
        bh.compare_formulas([result, fewer])


def test_a_subjects_log_likelihood_is_its_multivariate_normal_density(trial, result):
    draw, own = result.tree["posterior"].isel(chain=1, draw=7), trial.query("subject == 0")
    beta = draw["beta"].to_pandas()
    mean = (
        beta["Intercept"] + beta["age"] * own["age"] + [0, *beta[["visit[week6]", "visit[week12]"]]]
    )
    errors = (draw["error_scale"].item() * result.records["se"].to_numpy()[:3]) ** 2 + draw[
        "residual_sd"
    ].item() ** 2
    law = stats.multivariate_normal(mean, draw["subject_sd"].item() ** 2 + np.diag(errors))
    ours = result.tree["log_likelihood/subjects"].sel(chain=1, draw=7, subject="0").item()
    assert ours == pytest.approx(law.logpdf(own["y"]), abs=1e-6)


@pytest.mark.parametrize("random", ["(condition | subject)", "(1 | subject/condition)"])
def test_repeats_give_the_t_test_on_peoples_means(made_up_cohort, random):
    rng, table = np.random.default_rng(0), crossed_table(subject=12, day=7, condition=2)
    y = 3 + random_effect(rng, 0.5, table, "subject") + rng.normal(0, 0.2, len(table))
    y += random_effect(rng, 0.14, table, "subject", "condition") + 0.14 * table["condition"]
    means = table.assign(y=y).pivot_table("y", "subject", "condition")
    cohort = made_up_cohort(table.replace({"condition": {0: "before", 1: "after"}}), y)
    found = bh.regress(cohort, f"rmssd ~ condition + {random}", loo=False)
    expected = stats.ttest_rel(means[1], means[0]).confidence_interval()
    assert_agrees(found.terms.loc["condition[after]"], expected)
    with pytest.warns(bh.BayesHRVWarning, match="assumes that they all respond alike"):
        bh.regress(cohort, "rmssd ~ condition + (1 | subject)", loo=False)


@pytest.fixture(scope="module")
def growth(made_up_cohort):
    rng, table = np.random.default_rng(0), crossed_table(subject=30, week=6)
    level, other = (random_effect(rng, 1, table, "subject") for _ in range(2))
    slope = 0.03 + 0.08 * (0.6 * level + 0.8 * other)
    table["y"] = 3 + 0.4 * level + slope * table["week"] + rng.normal(0, 0.1, len(table))
    cohort = made_up_cohort(table, table["y"])
    return table, cohort, bh.regress(cohort, "rmssd ~ week + (week | subject)", loo=False)


def test_random_slopes_agree_with_statsmodels_and_are_missed_if_left_out(growth):
    table, cohort, found = growth
    peer = smf.mixedlm("y ~ week", table, "week", groups=table["subject"]).fit(method="powell")
    assert_agrees(found.terms.loc["week"], peer.conf_int().loc["week"])
    sds, ours = np.sqrt(np.diag(peer.cov_re)), found.components["estimate"]
    assert ours.iloc[:2].tolist() == pytest.approx(sds, rel=0.08)
    correlation = peer.cov_re.iloc[0, 1] / sds.prod()
    assert ours["subject_corr[Intercept, week]"] == pytest.approx(correlation, abs=0.1)
    with pytest.warns(bh.BayesHRVWarning, match=r"slopes in week.*\(week \| subject\)"):
        bh.regress(cohort, "rmssd ~ week + (1 | subject)", loo=False)


def test_the_open_model_has_the_same_posterior_and_predicts(growth):
    table, _, found = growth
    with found.model:
        tree = pm.sample(500, tune=300, chains=2, nuts_sampler="nutpie", random_seed=0, quiet=True)
        new = pm.sample_posterior_predictive(tree.isel(draw=slice(50)), random_seed=0)
    for name in ("beta", "subject_sd", "subject_corr", "residual_sd"):
        ours, theirs = (one["posterior"][name] for one in (found.tree, tree))
        steps = ("chain", "draw")
        assert (abs(ours.mean(steps) - theirs.mean(steps)) <= 0.35 * ours.std(steps) + 1e-9).all()
        np.testing.assert_allclose(theirs.std(steps), ours.std(steps), rtol=0.25, atol=1e-9)
    predicted = new["posterior_predictive"]["rmssd"].mean(("chain", "draw"))
    assert np.corrcoef(predicted, table["y"])[0, 1] > 0.97


def test_crossed_and_nested_effects_agree_with_generalised_least_squares(made_up_cohort):
    rng, table = np.random.default_rng(0), crossed_table(subject=36, day=4)
    table = table.assign(site=table["subject"] // 3, device=rng.integers(6, size=len(table)))
    sds = {"site": 0.4, "subject": 0.2, "device": 0.3}
    y = 3 + sum(random_effect(rng, sd, table, k) for k, sd in sds.items()) + rng.normal(0, 0.1, 144)
    formula = "rmssd ~ day + (1 | site) + (1 | subject) + (1 | device)"
    found = bh.regress(made_up_cohort(table, y), formula, warn=False)
    ours = found.components["estimate"]
    covariance = np.eye(144) * (ours["residual_sd"] ** 2 + 0.05**2)
    for name, sd in sds.items():
        row = found.components.loc[f"{name}_sd[Intercept]"]
        assert row["lower"] < sd < row["upper"]
        covariance += row["estimate"] ** 2 * np.equal.outer(*2 * [table[name].to_numpy()])
    peer = smf.gls("y ~ day", table.assign(y=y), sigma=covariance).fit().conf_int()
    for term in ("Intercept", "day"):
        assert_agrees(found.terms.loc[term], peer.loc[term])
    # Given its site and devices, a subject is predicted about as well as its own SDs allow.
    best = stats.multivariate_normal(np.zeros(4), 0.2**2 + 0.1**2 * np.eye(4)).entropy()
    assert found.loo["elpd"] / 36 == pytest.approx(-best, abs=0.6)


def test_precise_records_count_for_more(made_up_cohort):
    rng, table = np.random.default_rng(0), pd.DataFrame({"dose": np.arange(240) / 240})
    se = np.where(table.index % 3, 0.5, 0.03)
    table["y"] = 3 + 0.3 * table["dose"] + rng.normal(0, np.hypot(se, 0.08))
    found = bh.regress(made_up_cohort(table, table["y"], se), "rmssd ~ dose").terms.loc["dose"]
    weighted = smf.wls("y ~ dose", table, weights=1 / (se**2 + 0.08**2)).fit().conf_int()
    assert_agrees(found, weighted.loc["dose"], 0.15)
    assert np.ptp(found[ENDS]) < np.ptp(smf.ols("y ~ dose", table).fit().conf_int().loc["dose"]) / 2


def test_standard_errors_that_exceed_the_scatter_do_not_widen_the_interval(made_up_cohort):
    rng, table = np.random.default_rng(0), pd.DataFrame({"dose": np.arange(40) / 40})
    table["y"] = 3 + 0.3 * table["dose"] + rng.normal(0, 0.06, 40)
    found = bh.regress(made_up_cohort(table, table["y"], 0.1), "rmssd ~ dose")
    assert_agrees(found.terms.loc["dose"], smf.ols("y ~ dose", table).fit().conf_int().loc["dose"])


def test_a_floor_does_not_flatten_the_slope(made_up_cohort):
    rng, table = np.random.default_rng(0), pd.DataFrame({"age": np.linspace(20, 80, 120)})
    table["y"] = rng.normal(np.maximum(rng.normal(30 - 0.6 * table["age"], 5), 0), 0.3)
    cohort = made_up_cohort(table, table["y"], 0.3, "pnn50")
    found = bh.regress(cohort, "pnn50 ~ age", warn=False)
    assert found.terms.loc["age", "lower"] < -0.6 < found.terms.loc["age", "upper"]
    assert smf.ols("y ~ age", table).fit().conf_int().loc["age", 0] > -0.45
    assert "ratio" not in found.terms
    assert {"latent", "pnn50"} <= found.model.named_vars.keys()


def test_missing_values_are_counted_and_spellings_pointed_out(trial, made_up_cohort):
    table = trial.astype(str)
    table.iloc[:3, table.columns.get_loc("age")] = ["", "NA", "?"]
    table["subject"] = table["subject"].replace({"5": "Ann", "6": "ann "})
    found = bh.regress(made_up_cohort(table, trial["y"]), "rmssd ~ Age + (1|subject)", warn=False)
    assert found.settings["left_out"] == {"have no Age": 3}
    assert f"3 of {len(table)} records have no Age, and are left out: r0, r1, r2." in found.warnings
    assert any("'Ann' and 'ann '" in note for note in found.warnings)


def mornings(rng, slope, autocorrelation=0.5):
    """Sixty days, of which a fifth are missed."""
    steps = rng.normal(0, 0.15 * (1 - autocorrelation**2) ** 0.5, 100)
    y = np.log(80) + slope * np.arange(60) + signal.lfilter([1], [1, -autocorrelation], steps)[40:]
    table = pd.DataFrame(
        {"date": pd.date_range("2026-01-01", periods=60), "day": range(60), "y": y}
    )
    return table[table["day"] % 5 != 2]


def test_one_person_gets_a_baseline_a_trend_and_a_verdict_on_the_latest(made_up_cohort):
    table = mornings(np.random.default_rng(0), -0.01).sample(frac=1, random_state=0)
    usual, low = (
        bh.regress(made_up_cohort(table, y), "rmssd ~ date", warn=False)
        for y in (table["y"], table["y"] - 0.8 * (table["day"] == 59))
    )
    series = usual.series
    assert 55 < series["baseline"]["lower"] < 80 < series["baseline"]["upper"] < 110
    assert series["change"]["lower"] < np.exp(-0.59) < series["change"]["upper"] < 1
    assert (series["first"], series["last"]) == ("2026-01-01", "2026-03-01")
    assert (series["latest"]["unusual"], low.series["latest"]["unusual"]) == (False, True)
    assert low.series["usual_range"] == pytest.approx(series["usual_range"], rel=0.03)
    assert "unusually low" in " ".join(low.sentences)
    assert usual.warnings == ()
    with pytest.warns(bh.BayesHRVWarning) as caught:
        level = bh.regress(made_up_cohort(table[["date"]], table["y"]), "rmssd ~ 1")
    assert "taken as one person's along date" in str(caught[0].message)
    assert level.series["change"] is None
    assert level.series["usual_range"]["upper"] > 1.3 * series["usual_range"]["upper"]
    # The open model's likelihood is the same continuous-time autoregression.
    model, gaps = usual.model, abs(np.subtract.outer(*2 * [table["day"].to_numpy()]))
    point = model.initial_point()
    sd, beta = np.exp(point["residual_sd_log__"]), model.replace_rvs_by_values([model["beta"]])
    ours, beta = interpreted(model.value_vars, [model.observedlogp, *beta])(*point.values())
    covariance = sd**2 * (0.5**gaps + np.eye(48)) / 2 + np.diag(
        (np.exp(point["error_scale_log__"]) * usual.records["se"]) ** 2
    )
    law = stats.multivariate_normal(beta[0] + beta[1] * table["day"], covariance)
    assert ours == pytest.approx(law.logpdf(table["y"]))


def test_autocorrelated_days_make_few_false_trends(made_up_cohort):
    """A short form of benchmarks/regression_coverage.py, on the series that fool least squares."""
    rng, ours = np.random.default_rng(0), []
    while len(ours) < 5:
        table = mornings(rng, 0.0, 0.7)
        if 0.001 < smf.ols("y ~ day", table).fit().pvalues["day"] < 0.03:
            cohort = made_up_cohort(table[["day"]].assign(subject="me"), table["y"])
            ours.append(bh.regress(cohort, "rmssd ~ day", warn=False).terms.loc["day", ENDS].prod())
    assert np.sum(np.array(ours) > 0) <= 1


def test_age_and_sex_of_real_people_agree_with_least_squares(shared, tmp_path):
    """The intervals are those of the folder's README."""
    manifest = shared / "designs" / "fantasia" / "manifest.csv"
    bh.batch(manifest, "indices", tmp_path, jobs=1, warn=False)
    command = ["regress", str(tmp_path), "rmssd ~ age + sex", "--json"]
    done = CliRunner().invoke(main, [*command, "--compare", "rmssd ~ sex + mean_hr"])
    printed = json.loads(done.stdout)
    terms = pd.DataFrame(printed["terms"]).T
    assert_agrees(terms.loc["age"], (-0.0225, -0.0100))
    assert_agrees(terms.loc["sex[M]"], (0.02, 0.63), 0.12)
    assert printed["comparison"][0]["formula"] == "rmssd ~ age + sex"
