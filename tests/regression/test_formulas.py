"""What a formula means, and the one message for a formula or a manifest that cannot be fitted."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.cohort.variables import numbered_categories
from bayeshrv.regression.effects import Questions, contrasts
from bayeshrv.regression.formula import Matrix, parse, split_outcomes
from bayeshrv.regression.predictors import model_frame, read_column

from ..made_up_cohorts import crossed_table


@pytest.fixture(scope="module")
def table():
    table = crossed_table(subject=8, week=3)
    return table.assign(
        arm=np.where(table["subject"] % 2, "treated", "control"),
        visit=np.array(["pre", "mid", "post"])[table["week"]],
        age=30.0 + 5 * table["subject"],
        born=1996.0 - 5 * table["subject"],
        name="p" + table["subject"].astype(str),
        site=table["subject"] // 2,
        one="same",
        gappy=np.where(table["subject"] % 2 & (table["week"] == 1), "pre", "post"),
        once=np.where(table["week"] == 0, table["subject"].astype(str), ""),
        dose=[*map(str, range(23)), "high"],
    )


@pytest.fixture(scope="module")
def cohort(table, made_up_cohort):
    return made_up_cohort(table, np.random.default_rng(0).normal(3, 0.3, len(table)))


def matrix(right, table, reference=None):
    formula = parse(f"rmssd ~ {right}")
    cells = table.astype(str)
    read = {k: read_column(k, cells[k], k in formula.categorical) for k in formula.columns}
    return Matrix(formula.fixed, model_frame(pd.DataFrame(read, table.index), reference))


@pytest.mark.lowest
def test_terms_are_named_as_in_bambi_against_the_manifests_first_level(table):
    names = matrix("age + arm * visit + (1 | subject)", table).names
    assert names[:5] == ["Intercept", "age", "arm[treated]", "visit[mid]", "visit[post]"]
    assert names[-1] == "arm[treated]:visit[post]"
    assert matrix("arm + C(week)", table, "treated, 2").names[1:3] == ["arm[control]", "C(week)[0]"]


@pytest.mark.parametrize(
    ("term", "factors", "correlated"),
    [
        ("(week | subject)", [("subject",)], True),
        ("(1 + week || subject)", [("subject",)], False),
        ("(1 | site/subject)", [("site",), ("site", "subject")], True),
        ("(1 | subject:`my visit`)", [("subject", "my visit")], True),
    ],
)
def test_random_effects_follow_lme4(term, factors, correlated):
    [found] = parse(f"rmssd ~ {term} + age").random
    assert (found.factors, found.correlated, found.text) == (factors, correlated, term)


def test_several_outcomes_give_a_formula_each():
    assert split_outcomes("rmssd + mu[0], hf~ age") == ["rmssd ~ age", "mu[0] ~ age", "hf ~ age"]


@pytest.mark.parametrize(
    "right", ["arm * visit", "0 + arm:visit", "arm / visit", "(arm + visit)^2"]
)
def test_an_effect_does_not_depend_on_the_coding(table, right):
    fixed, y = matrix(right, table), np.random.default_rng(0).normal(size=len(table))
    effects, weights = contrasts(Questions.of(fixed), {})
    means = table.assign(y=y).pivot_table("y", "arm", "visit")
    changes = means[["mid", "post"]].sub(means["pre"], axis=0)
    expected = changes.loc["treated"] - changes.loc["control"]
    assert weights @ np.linalg.lstsq(fixed.values, y)[0] == pytest.approx(
        [*expected, *changes.to_numpy().ravel()]
    )
    assert effects["cell"].tolist()[:2] == ["treated, mid", "treated, post"]


@pytest.mark.lowest
@pytest.mark.parametrize("curve", ["bs(age, df=3)", "(age + I(age**2))", "poly(age, 2)"])
def test_a_curves_effect_runs_from_quartile_to_quartile(table, curve):
    fixed, y = matrix(f"arm * {curve}", table), table["age"] ** 2 * (table["arm"] == "treated")
    effects, weights = contrasts(Questions.of(fixed), {})
    assert effects.index.tolist() == ["treated vs control, age, 55 vs 40"]
    assert weights @ np.linalg.lstsq(fixed.values, y)[0] == pytest.approx([55**2 - 40**2])


@pytest.mark.lowest
@pytest.mark.parametrize(
    "layout",
    ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y",
     "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"],
)  # fmt: skip
def test_dates_count_days_however_they_are_written(layout):
    days = [0, 1, 19, 30]
    dates = pd.Timestamp("2026-02-03") + pd.to_timedelta(days, unit="D")
    column = read_column("date", pd.Series([*dates.strftime(layout), "NA"]))
    assert column.isna().tolist() == [False] * 4 + [True]
    assert model_frame(column[:4].to_frame("date"), None)["date"].tolist() == days


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["01/02/2026", "03/02/2026"], "day or the month"),
        (["13/02/2026", "02/14/2026"], "day or the month"),
        (["2026-02-01", "2026-02-02", "2026-02-30"], "and also 2026-02-30"),
        (["2026-02-01", "2026-02-02", "ill"], "and also ill"),
    ],
)
def test_doubtful_dates_are_refused(cells, cause):
    with pytest.raises(bh.BayesHRVError, match=cause):
        read_column("date", pd.Series(cells))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rmssd age", "needs an outcome, a ~"),
        ("rmsd ~ age", "Choose one of: .*rmssd"),
        ("rmssd + hf ~ age", "regress for each"),
        ("rmssd ~ rmssd", "both sides"),
        ("log(pnn50) ~ age + (1 | subject)", "without log"),
        ("rmssd ~ age arm", "operator is missing before arm"),
        ("rmssd ~ age + 1 | subject", "brackets of its own"),
        ("rmssd ~ (age + ", "cannot be read"),
        ("rmssd ~ aeg + (1 | subject)", "Unknown column 'aeg'. Did you mean age"),
        ("rmssd ~ dose + (1 | subject)", r"and also high.*C\(dose\)"),
        (
            "rmssd ~ once + visit + (1 | subject)",
            "16 of 24 records have no once.*visit is the same",
        ),
        ("rmssd ~ log(week) + (1 | subject)", "not a finite number in 8 record"),
        ("rmssd ~ log(arm) + (1 | subject)", "cannot be applied"),
        ("rmssd ~ age + born + (1 | subject)", "born is collinear with age"),
        ("rmssd ~ week + visit + (1 | subject)", r"visit\[post\] is collinear with week"),
        ("rmssd ~ one + age + (1 | subject)", "one is the same in every record"),
        ("rmssd ~ arm * gappy + (1 | subject)", "collinear|No record has"),
        ("rmssd ~ name * visit", "24 records cannot identify 24 fixed effects"),
        ("rmssd ~ 0 + age + (1 | subject)", "no intercept"),
        ("rmssd ~ arm * visit", r"8 of the 8 subjects have several records.*\(1 \| subject\)"),
        ("rmssd ~ visit + (1 | site)", "several records"),
        ("rmssd ~ week + (0 + week | subject)", "several records"),
        ("rmssd ~ visit + (visit | subject)", "no more records than its 3 effects"),
        ("rmssd ~ (1 | subject) + (1 | subject:visit)", "each level has one record"),
        ("rmssd ~ arm + (arm | subject)", r"arm\[treated\] never changes within one subject"),
        ("rmssd ~ (1 | subject) + (1 | arm)", "only 2 level.*fixed effect"),
        ("rmssd ~ (1 | subject) + (1 | name)", "divide the records in the same way"),
        ("rmssd ~ name + (1 | subject)", "either a fixed or a random effect"),
    ],
)
def test_a_formula_that_cannot_be_fitted_gets_its_cause_and_remedy(
    cohort, formula, message, capsys
):
    with pytest.raises(bh.BayesHRVError, match=message):
        bh.regress(cohort, formula)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [({"reference": "placebo"}, "control, treated"), ({"time": "visit"}, "holds text")],
)
def test_a_wrong_option_is_refused(cohort, options, message):
    with pytest.raises(bh.BayesHRVError, match=message):
        bh.regress(cohort, "rmssd ~ arm + (1 | subject)", **options)


def test_the_command_gives_that_message_alone(cohort):
    done = CliRunner().invoke(main, ["regress", str(cohort.folder), "rmssd ~ age"])
    assert (done.exit_code, done.stdout) == (2, "")
    assert "Unknown column 'age'" in done.stderr


def test_numbered_visits_are_pointed_out():
    table = pd.DataFrame({"visit": [1.0, 2, 3], "week": [0.0, 6, 12]})
    [note] = numbered_categories(table)
    assert "write C(visit)" in note


def test_no_text_is_run_as_code(tmp_path):
    code = f"open('{(tmp_path / 'ran').as_posix()}', 'w')"
    fixed = matrix(f"`{code}`", pd.DataFrame({code: ["a", code, f"{{{code}}}"]}))
    assert fixed.values.shape == (3, 3)
    for right in (code, f"I({code})", "np.exp(age)"):
        with pytest.raises(bh.BayesHRVError, match="which it cannot"):
            parse(f"rmssd ~ {right}")
    assert not (tmp_path / "ran").exists()


WORDS = ["age", "arm", "subject", "log", "bs", "C", "0", "1", "2", *"()(){}+-*:/|,^`'= ", "||"]


@given(st.lists(st.sampled_from(WORDS), max_size=9))
def test_any_text_is_a_design_matrix_or_a_message(table, words):
    try:
        formula = parse(f"rmssd ~ {' '.join(words)}")
        if set(formula.columns) <= set(table):
            assert np.isfinite(matrix(" ".join(words), table).values).all()
    except bh.BayesHRVError as error:
        assert "\n" not in str(error)
