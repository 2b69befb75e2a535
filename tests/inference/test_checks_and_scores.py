"""Predictive checks, LOO and comparison, against SciPy, ArviZ and known generating laws."""

import arviz as az
import numpy as np
import pytest
from scipy import signal as filters
from scipy import stats

import bayeshrv as bh

LAWS = {
    "stable": stats.levy_stable(1.4, 0, 0, 15),
    "student-t": stats.t(5, 0, 20),
    "ggd": stats.gennorm(0.7, 0, 15),
    "gaussian": stats.norm(0, 20),
    "laplace": stats.laplace(0, 20),
    "cauchy": stats.cauchy(0, 10),
}


def ticks(values, kind="increments", name="values"):
    return bh.Signal.from_values(np.round(values / 4) * 4, kind, resolution_ms=4.0, name=name)


def drawn(law, n=20_000, shift=0, **options):
    return ticks(shift + LAWS[law].rvs(n, np.random.default_rng(5)), **options)


def drifting(seed, n=30_000):
    """Student-t values with nu = 12, whose variance has a memory of 100 beats."""
    rng, rho = np.random.default_rng(seed), np.exp(-1 / 100)
    latent = filters.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n))
    return ticks(20 * rng.normal(size=n) / np.sqrt(stats.chi2.ppf(stats.norm.cdf(latent), 12) / 12))


def test_loo_on_counts_equals_arviz_on_the_expanded_values():
    signal = drawn("gaussian", 600)
    fit = bh.fit(signal, "gaussian", dependence="none")
    sigma = fit.tree["posterior"]["sigma"].values
    size = np.abs(signal.values)
    mass = stats.norm.sf(size - 2, 0, sigma[..., None]) - stats.norm.sf(
        size + 2, 0, sigma[..., None]
    )
    tree = az.from_dict({"posterior": {"sigma": sigma}, "log_likelihood": {"x": np.log(mass)}})
    theirs, ours = az.loo(tree, pointwise=True, reff=1.0), fit.loo()
    assert (ours.elpd, ours.se, ours.p) == pytest.approx((theirs.elpd, theirs.se, theirs.p))
    assert float(ours.pareto_k.max()) == pytest.approx(float(theirs.pareto_k.max()), abs=1e-4)
    assert bh.fit(signal, "gaussian").loo().elpd == ours.elpd


@pytest.mark.study
@pytest.mark.parametrize("law", LAWS)
def test_loo_picks_the_generating_family(law):
    table = bh.compare(drawn(law), models=list(LAWS), method="map", warn=False).table
    if law in ("stable", "student-t", "ggd"):
        assert table.index[0] == law
        assert table["distinguishable"].iloc[1:].all()
        assert table["weight"].iloc[0] > 0.6
    else:  # larger families contain these, and can only tie with them
        assert not table.loc[law, "distinguishable"]
        assert table.loc[list({"gaussian", "laplace", "cauchy"} - {law}), "distinguishable"].all()
    assert table["weight"].sum() == pytest.approx(1)


def test_a_tie_is_said_in_words():
    result = bh.compare(drawn("laplace"), models=["laplace", "ggd"], method="map")
    assert "cannot be told apart" in result.sentences[0]


@pytest.mark.study
def test_errors_from_blocks_match_the_spread_between_recordings():
    options = {"models": ["gaussian", "laplace"], "method": "map", "warn": False}
    blocks, plain = (bh.compare(drifting(2), dependence=d, **options) for d in ("blocks", "none"))
    sd, width = (blocks.fits[model].estimates()["sigma"] for model in options["models"])
    repeats = [drifting(seed).values for seed in range(10, 90)]
    truth = (
        (stats.norm.logpdf(repeats, 0, sd) - stats.laplace.logpdf(repeats, 0, width)).sum(1).std()
    )
    assert blocks.table["se_diff"].iloc[1] == pytest.approx(truth, rel=0.35)
    assert plain.table["se_diff"].iloc[1] < 0.65 * truth


def test_tail_checks_widen_with_dependent_beats():
    wide, narrow = (
        bh.fit(drifting(2), "student-t", method="map", dependence=d).check().tails
        for d in ("blocks", "none")
    )
    assert wide["inside"].all()
    assert np.median((wide["upper"] - wide["lower"]) / (narrow["upper"] - narrow["lower"])) > 1.5


def test_the_check_passes_the_true_model_and_fails_a_wrong_one():
    signal = drawn("student-t")
    right, wrong = (bh.fit(signal, m, method="map").check() for m in ("student-t", "gaussian"))
    counts = right.histogram.counts
    assert np.mean((counts >= right.lower) & (counts <= right.upper)) > 0.9
    upper_tail = right.tails.query("side == 'above'")
    np.testing.assert_allclose(
        upper_tail["predicted"], LAWS["student-t"].sf(upper_tail["threshold"]), rtol=0.2
    )
    assert "too light" in wrong.sentences[1]


def test_l2_is_the_papers_distance():
    values = stats.t.rvs(5, size=100_000, random_state=1)
    fit = bh.fit(bh.Signal.from_values(values, "lf"), "gaussian", method="map")
    density, edges = np.histogram(values, 100, density=True)
    fitted = stats.norm.pdf((edges[1:] + edges[:-1]) / 2, values.mean(), values.std())
    assert fit.check().l2 == pytest.approx(np.linalg.norm(density - fitted), rel=0.05)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"kind": "rr", "shift": 800}, "different signals"),
        ({"name": "b"}, "different records"),
        ({"n": 900}, "bins"),
    ],
)
def test_fits_on_other_data_are_refused(options, reason):
    fits = [
        bh.fit(s, "laplace", method="map") for s in (drawn("laplace"), drawn("laplace", **options))
    ]
    with pytest.raises(bh.BayesHRVError, match=reason):
        bh.compare(fits)


@pytest.mark.study
def test_auto_finds_the_number_of_components():
    rng = np.random.default_rng(3)
    signal = ticks(rng.normal(rng.choice([600, 800, 1050], 8000), 45), "rr")
    fit = bh.fit(signal, "mixture", components="auto", method="map")
    assert fit.components == 3
    assert list(fit.component_evidence.index) == list(range(1, 11))
