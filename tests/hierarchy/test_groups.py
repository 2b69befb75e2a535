"""The hierarchical model, against numerical integration and cohorts with a known truth."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.cohort.worker import QUANTILE_LEVELS
from bayeshrv.families.registry import find_family
from bayeshrv.hierarchy.design import make_design
from bayeshrv.hierarchy.evidence import Evidence, from_quantiles
from bayeshrv.hierarchy.joint import from_counts, needs_counts
from bayeshrv.hierarchy.links import Link
from bayeshrv.hierarchy.population import group_model, mixture_terms
from bayeshrv.hierarchy.sampler import sample

ALPHA = Link("identity", 0.5, 2.0)
OFFSETS = 0.06 * stats.norm.ppf((np.arange(10) + 0.5) / 10)
TRUTH = {"low": 1.5 + OFFSETS, "high": 1.8 + OFFSETS, "same": 1.5 + OFFSETS}


def design(groups, subjects):
    return make_design(groups, subjects, pd.DataFrame(index=range(len(groups))))


def posterior_quantiles(centre, sd):
    centre, sd = np.array(centre)[:, None], np.array(sd)[:, None]
    return stats.truncnorm.ppf(QUANTILE_LEVELS, (0.5 - centre) / sd, (2 - centre) / sd, centre, sd)


def fitted(manifest, folder):
    return bh.batch(manifest, "stable", folder / "out", method="map", jobs=1, warn=False)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory, make_cohort):
    folder = tmp_path_factory.mktemp("groups")
    return fitted(make_cohort(folder, TRUTH, n_beats=8000), folder)


@pytest.fixture(scope="module")
def result(cohort):
    return bh.groups(cohort, "alpha", negligible=0.1, warn=False)


def test_a_likelihood_is_recovered_from_its_truncated_posterior():
    centre, sd = [1.5, 1.99, 2.0, 2.04, 0.52], [0.05, 0.02, 0.01, 0.02, 0.03]
    evidence = from_quantiles(posterior_quantiles(centre, sd), QUANTILE_LEVELS, ALPHA)
    np.testing.assert_allclose(evidence.origin + evidence.unit * evidence.centre, centre, atol=1e-3)
    np.testing.assert_allclose(evidence.unit * evidence.sd, sd, rtol=0.01)


@pytest.mark.study
@pytest.mark.parametrize("bound", [2.0, np.inf])
@pytest.mark.parametrize("odd_prior", [0.0, 0.02])
def test_the_marginal_likelihood_matches_integration_on_a_grid(bound, odd_prior):
    y, sd = np.array([1.7, 2.01, 1.9, 2.0, 1.6]), np.array([0.05, 0.03, 0.04, 0.02, 0.1])
    link = Link("identity", high=bound)
    evidence = Evidence(link, 0.0, 1.0, y, sd, np.full(5, min(bound, 1e3)), np.ones(5))
    subjects, groups = np.array([0, 1, 2, 2, 2]), np.array([0, 0, 0, 1, 2])
    p = {"centre": np.array([1.8, 1.9, 1.8]), "spread": np.array([0.2, 0.1, 0.15])}
    p |= {"slope": np.zeros(0), "share": np.array([0.6]), "repeat_variance": np.zeros(3)}
    p |= {"error_variance": np.array([0.04, 0.02, 0.1]) ** 2, "error_weight": np.ones(1)}
    plan = replace(design(groups, subjects), as_released=not odd_prior)
    ours = np.logaddexp(*mixture_terms(p, group_model(evidence, plan).data))
    grid = np.linspace(-7, 7, 1401)
    weight = stats.norm.pdf(grid) * 0.01

    def likelihoods(factor):
        standard = np.sqrt(0.6) * grid[:, None] + factor * np.sqrt(0.4) * grid
        etas = (np.minimum(p["centre"][g] + p["spread"][g] * standard, bound) for g in groups)
        given_u = np.array([stats.norm.pdf(y[i], e, sd[i]) @ weight for i, e in enumerate(etas)])
        return np.array([given_u[subjects == s].prod(axis=0) @ weight for s in range(3)])

    odd = np.array([0, 0, odd_prior])  # only the last subject is in several groups
    exact = np.log((1 - odd) * likelihoods(1) + odd * likelihoods(6))
    np.testing.assert_allclose(
        ours - np.bincount(subjects) * np.log(2 * np.pi) / 2, exact, atol=2e-3
    )


@pytest.mark.parametrize("link", [ALPHA, Link("log"), Link("logit")])
def test_a_group_mean_is_the_mean_of_its_records(link):
    draws = link.inverse(np.random.default_rng(0).normal(1.8, 0.5, 400_000))
    assert link.mean(np.array(1.8), np.array(0.5)) == pytest.approx(draws.mean(), rel=3e-3)


@pytest.mark.study
def test_contrasts_err_as_much_as_their_intervals_say():
    """A short form of benchmarks/cohort_coverage.py, with noisy records near alpha = 2."""
    rng, groups, errors = np.random.default_rng(1), np.repeat([0, 1], 20), []
    for difference in [0.0, -0.15] * 10:
        centres, sd = np.array([1.85, 1.85 + difference]), rng.uniform(0.02, 0.15, 40)
        seen = rng.normal(ALPHA.inverse(rng.normal(centres[groups], 0.12)), sd)
        evidence = from_quantiles(posterior_quantiles(seen, sd), QUANTILE_LEVELS, ALPHA)
        draws = sample(group_model(evidence, design(groups, range(40))), 0).draws
        centre = evidence.origin + evidence.unit * draws["centre"]
        contrast = np.diff(ALPHA.mean(centre, evidence.unit * draws["spread"]))
        truth = np.diff(ALPHA.mean(centres, np.array(0.12)))[0]
        errors.append((contrast.mean() - truth) / contrast.std())
    assert abs(np.mean(errors)) < 0.6
    assert 0.6 < np.std(errors) < 1.4


def test_a_difference_is_found_and_its_absence_too(result):
    np.testing.assert_allclose(result.groups["estimate"], [1.5, 1.8, 1.5], atol=0.025)
    high, same = result.contrasts.loc["high"], result.contrasts.loc["same"]
    assert 0.2 < high["lower"] < 0.3 < high["upper"] < 0.4
    assert same["lower"] < 0 < same["upper"]
    assert high["p_above"] > 0.99 > same["p_above"]
    assert high["p_negligible"] < 0.01 < 0.95 < same["p_negligible"]
    assert result.loo["elpd_diff"] > 3 * result.loo["se_diff"]
    assert result.diagnostics["converged"]
    assert result.check["inside"].all()
    assert "high is clearly above low" in result.sentences[1]


@pytest.mark.study
def test_groups_explain_nothing_where_they_do_not_differ(cohort):
    assert bh.groups(cohort, "scale", warn=False).loo["elpd_diff"] < 1


@pytest.mark.study
def test_the_joint_model_agrees_on_long_records(cohort, result):
    joint = bh.groups(cohort, "alpha", joint=True, loo=False, warn=False)
    assert joint.diagnostics["converged"]
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(joint.contrasts[columns], result.contrasts[columns], atol=0.012)
    np.testing.assert_allclose(joint.records[columns], result.records[columns], atol=0.012)


@pytest.mark.study
def test_short_records_are_shrunk_together_also_at_the_bound(tmp_path, make_cohort):
    truth = {"heavy": [1.6] * 12, "gaussian": [2.0] * 12}
    cohort = fitted(make_cohort(tmp_path, truth, n_beats=400), tmp_path)
    for joint in (False, True):
        result = bh.groups(cohort, "alpha", joint=joint, loo=False, warn=False)
        heavy = result.records[:12]  # one true value, so all of their scatter is error
        assert heavy["estimate"].std() < 0.5 * heavy["own"].std()
        assert result.diagnostics["converged"]
        assert 1.97 < result.groups.loc["gaussian", "estimate"] <= 2
        assert result.records["upper"].max() <= 2


@pytest.fixture(scope="module")
def short(tmp_path_factory, make_cohort):
    folder = tmp_path_factory.mktemp("short")
    return fitted(make_cohort(folder, {"a": [1.6] * 3, "b": [1.9] * 3}, n_beats=350), folder)


@pytest.mark.study
@pytest.mark.parametrize(
    ("parameter", "flags", "joint", "warns"),
    [
        ("alpha", [], True, False),
        ("alpha", ["--no-joint"], False, True),
        ("scale", [], False, False),
        ("scale", ["--joint"], True, False),
    ],
)
def test_the_command_takes_the_counts_for_the_shape_of_short_records(
    short, parameter, flags, joint, warns
):
    command = ["groups", str(short.folder), "--parameter", parameter, "--json", *flags]
    found = json.loads(CliRunner().invoke(main, command, catch_exceptions=False).stdout)
    assert found["settings"]["joint"] is joint
    assert any("through its counts" in line for line in found["sentences"]) == joint
    assert any("records are short" in line for line in found["warnings"]) == warns


@pytest.mark.study
def test_the_choice_falls_back_where_the_fits_are_gone(short, tmp_path):
    moved, options = replace(short, folder=tmp_path), {"loo": False, "warn": False}
    result = bh.groups(moved, "alpha", joint=None, **options)
    assert result.settings["joint"] is False
    assert any("could not be used" in line for line in result.warnings)
    with pytest.raises(bh.BayesHRVError, match="no such file"):
        bh.groups(moved, "alpha", joint=True, **options)


@pytest.mark.parametrize(
    ("model", "parameter", "signal", "sizes", "needed"),
    [
        ("stable", "alpha", "increments", [20_000] * 4, False),
        ("stable", "alpha", "increments", [350, 350, 90_000, 90_000], True),
        ("student-t", "nu", "lf", [20_000] * 4, True),
        ("mixture", "weight[0]", "hr", [350] * 4, False),
        ("scale-mixture", "p_inf", "increments", [350] * 4, False),
    ],
)
def test_which_records_need_their_counts(model, parameter, signal, sizes, needed):
    records = pd.DataFrame({"group": list("aabb"), "n": sizes})
    assert needs_counts(find_family(model), parameter, signal, records) is needed


def test_a_short_record_keeps_the_shape_of_its_posterior_in_the_joint_model():
    """Near alpha = 2 it is far from Gaussian. The flat prior makes it the likelihood."""
    beats = bh.simulate.from_model("stable", {"alpha": 1.9, "scale": 12}, n_beats=400, rate=250)
    fit = bh.fit(beats, "stable", dependence="none", draws=4000, warn=False)
    levels, draws = [0.025, 0.25, 0.5, 0.75, 0.975], fit.draws()["alpha"]
    evidence = from_quantiles(np.quantile(draws, QUANTILE_LEVELS)[None], QUANTILE_LEVELS, ALPHA)
    kernels, alpha = from_counts([fit], "alpha", evidence).kernels, np.linspace(1.4, 2, 3000)
    z = (alpha[:, None] - evidence.origin) / evidence.unit
    mass = np.cumsum(stats.norm.pdf(z, kernels.centre, kernels.sd) @ np.exp(kernels.log_weight[0]))
    ours = np.interp(levels, mass / mass[-1], alpha)
    np.testing.assert_allclose(ours, np.quantile(draws, levels), atol=0.1 * draws.std())


@pytest.mark.study
def test_copies_of_a_subject_do_not_narrow_the_interval(cohort, result):
    copied = replace(cohort, dataset=cohort.dataset.isel(record=np.repeat(np.arange(30), 3)))
    copied.dataset["record"] = [f"r{k}" for k in range(90)]
    repeated = bh.groups(copied, "alpha", loo=False, warn=False)
    widths = [r.contrasts.eval("upper - lower")["high"] for r in (result, repeated)]
    assert widths[1] == pytest.approx(widths[0], rel=0.15)
    assert repeated.groups["subjects"].tolist() == [10, 10, 10]


@pytest.mark.study
def test_a_covariate_explains_a_difference_and_its_gaps_are_reported(cohort):
    data = cohort.dataset.copy(deep=True)
    ages = [f"{100 * alpha:.1f}" for alpha in np.concatenate(list(TRUTH.values()))]
    data["covariates"] = (("record", "covariate"), np.array([[*ages[:4], "NA", *ages[5:]]]).T)
    result = bh.groups(replace(cohort, dataset=data), "alpha", covariates=["Age"], warn=False)
    assert result.covariates.loc["age", "lower"] < 0.01 < result.covariates.loc["age", "upper"]
    assert abs(result.contrasts.loc["high", "estimate"]) < 0.06
    assert any("age is missing for 1 of 30 records (1 in low)" in w for w in result.warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parameter": "nu"}, "Choose one of: alpha, scale"),
        ({"reference": "N"}, "Choose one of: low, high, same"),
        ({"covariates": ["sex"]}, "it has age"),
        ({"negligible": -1}, "0 or more"),
    ],
)
def test_a_wrong_name_is_refused_with_the_right_ones(cohort, options, cause):
    with pytest.raises(bh.BayesHRVError, match=cause):
        bh.groups(cohort, **{"parameter": "alpha"} | options)


@pytest.mark.study
def test_the_command_prints_json_and_writes_the_page(cohort, tmp_path):
    page = tmp_path / "groups.html"
    arguments = [
        "groups",
        cohort.folder,
        "--parameter",
        "alpha",
        "--reference",
        "high",
        "--out",
        page,
    ]
    printed = json.loads(CliRunner().invoke(main, [*map(str, arguments), "--json"]).stdout)
    assert printed["groups"].keys() == TRUTH.keys()
    assert printed["contrasts"]["low"]["estimate"] == pytest.approx(-0.3, abs=0.03)
    assert page.read_text(encoding="utf-8").count("<figure") == 3  # cells, records and effects


@pytest.mark.study
def test_normal_heart_failure_and_st_differ_in_scale_but_not_in_alpha(shared, tmp_path):
    manifest = shared / "physionet" / "n-chf-st.csv"
    cohort = bh.batch(manifest, "stable", tmp_path, method="map", jobs=1, warn=False)
    assert (cohort.summary()["status"] == "ok").sum() == 157
    alpha, scale = (bh.groups(cohort, name, loo=False, warn=False) for name in ("alpha", "scale"))
    np.testing.assert_allclose(alpha.groups["estimate"], [1.70, 1.745, 1.686], atol=0.03)
    assert ((alpha.contrasts["lower"] < 0) & (alpha.contrasts["upper"] > 0)).all()
    assert scale.contrasts.loc["CHF", "upper"] < 0
    assert any("clock resolution" in warning for warning in alpha.warnings)


def with_ectopy(cohort, shares, labelled=0.0, signal="increments", reading=None):
    """The cohort as if its 30 records had these ectopic shares, and had been fitted so."""
    data, settings = cohort.dataset.copy(deep=True), cohort.settings
    data["ectopic_share"][:, 0], data["labelled"][:, 0] = shares, labelled
    settings["models"]["stable"]["signal"], settings["reading"] = signal, reading or {}
    return replace(cohort, dataset=data.assign_attrs(settings=json.dumps(settings)))


UNLIKE = np.repeat([0.03, 0.001, 0.03], 10)


@pytest.mark.study
@pytest.mark.parametrize(
    ("shares", "options", "warns"),
    [
        (UNLIKE, {}, True),
        (UNLIKE, {"labelled": 1.0}, False),
        (UNLIKE, {"labelled": 1.0, "signal": "hf"}, True),
        (UNLIKE, {"signal": "hf", "reading": {"clean": True, "clean_rule": "model"}}, False),
        (np.repeat([0.03, 0.025, 0.03], 10), {}, False),
        (np.repeat([0.0005, 0.0, 0.0], 10), {}, False),
        (0.03, {"labelled": np.repeat([0.0, 1.0, 0.0], 10)}, True),
    ],
)
def test_unlike_ectopic_shares_warn_if_those_beats_were_fitted(cohort, shares, options, warns):
    result = bh.groups(with_ectopy(cohort, shares, **options), "alpha", loo=False, warn=False)
    notes = [note for note in result.warnings if "ectopic" in note]
    assert len(notes) == warns
    for note in notes:
        assert "low 3.00 %" in note
        assert "--clean, or adjust with --covariates ectopic_share" in note


@pytest.mark.study
def test_the_ectopic_share_is_a_covariate_unless_the_manifest_has_its_own(cohort):
    shares = (1.95 - np.concatenate(list(TRUTH.values()))) / 10
    measured, options = with_ectopy(cohort, shares), {"loo": False, "warn": False}
    result = bh.groups(measured, "alpha", covariates=["ectopic_share"], **options)
    slope = result.covariates.loc["ectopic_share"]
    assert slope["lower"] < -10 < slope["upper"] < 0
    assert abs(result.contrasts.loc["high", "estimate"]) < 0.06
    listed = measured.dataset.assign_coords(covariate=["ectopic_share"])
    listed["covariates"] = (("record", "covariate"), (100 * shares).astype(str)[:, None])
    own = replace(cohort, dataset=listed)
    slope = bh.groups(own, "alpha", covariates=["ectopic_share"], **options).covariates.iloc[0]
    assert slope["lower"] < -0.1 < slope["upper"] < 0
    assert {"ectopic_share", "ectopic_share (manifest)"} <= set(own.summary())
