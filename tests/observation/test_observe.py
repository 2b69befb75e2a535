"""`observe`: its log probability against SciPy's, its draws, its dimensions and its refusals."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayeshrv as bh
from bayeshrv.families import from_symmetric_tail, location, scale

from ..families.test_families import TICK, TRUTH, scipy_bins, simulated

PLAIN = {"mode": "FAST_COMPILE"}  # nothing here is worth compiling
LOGISTIC = bh.Family(
    name="logistic",
    title="Logistic",
    default_signal="increments",
    parameters=(scale(), location()),
    log_bin_probability=lambda p, bins: from_symmetric_tail(
        (bins.edges - p["mu"]) / p["sigma"], lambda z: -pt.softplus(z)
    ),
    draw=lambda p, n, rng: rng.logistic(p["mu"], p["sigma"], n),
    start=lambda histogram, _: [{"sigma": 0.6 * histogram.spread, "mu": histogram.centre}],
)
MEMORY = np.r_[1.2, -0.4, np.zeros(10)]
DYNAMIC = {"sigma": 15.0, "nu": 7.0, "fast_sd": 0.15, "slow_sd": 0.3, "fast_minutes": 0.05}
DYNAMIC |= {"slow_minutes": 2.0, "memory": MEMORY}


def binned(name="gaussian", n=120, seed=1, block_length=40):
    return bh.make_histogram(simulated(name, n, seed), block_length=block_length)


def observed(family, data, **parameters):
    with pm.Model() as model:
        bh.observe("beats", family, data, **parameters)
    return model


def block_logp(model):
    return model.logp(model["beats"], sum=False)[0].eval(**PLAIN)


def multinomial(counts, probability):
    """SciPy's, with one more category for all that lies outside the bins."""
    outside = max(1 - probability.sum(), 0.0)
    return stats.multinomial.logpmf([*counts, 0], counts.sum(), [*probability, outside])


def stretched(name, factor):
    """The family's true values, with its width multiplied."""
    width = "scale" if name == "stable" else "sigma"
    return TRUTH[name][1] | {width: np.multiply.outer(factor, TRUTH[name][1][width])}


@pytest.mark.parametrize("name", TRUTH)
def test_each_block_has_scipy_s_multinomial_probability_at_its_own_parameters(name):
    histogram, factors = binned(name), np.array([0.8, 1.0, 1.3])
    for factor in (1.0, factors):
        ours = block_logp(observed(name, histogram, **stretched(name, factor)))
        theirs = [
            multinomial(counts, scipy_bins(name, stretched(name, own), histogram.edges))
            for counts, own in zip(histogram.block_counts, factor * np.ones(3), strict=True)
        ]
        np.testing.assert_allclose(ours, theirs, atol=0.01)


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.booleans())
def test_records_with_their_own_bins_take_values_by_record_and_by_block(seed, by_block, moved):
    rng = np.random.default_rng(seed)
    sizes, widths = [60, 150, 400], rng.uniform(3, 60, 3)
    values = [np.round(w * rng.logistic(size=n) / TICK) for w, n in zip(widths, sizes, strict=True)]
    histograms = [
        bh.make_histogram(bh.Signal.from_values(v * TICK, "increments", resolution_ms=TICK))
        for v in values
    ]
    blocks = [(r, h, row) for r, h in enumerate(histograms) for row in h.block_counts]
    record = np.array([r for r, _, _ in blocks])
    sigma = widths[record] * rng.uniform(0.8, 1.2, record.size) if by_block else widths
    mu = rng.normal(0, 3, 3) * moved
    given_mu = {"mu": mu} if moved else {}
    for family, law in ((LOGISTIC, stats.logistic), ("cauchy", stats.cauchy)):
        theirs = [
            multinomial(row, np.diff(law.cdf(h.edges, mu[r], sigma[b if by_block else r])))
            for b, (r, h, row) in enumerate(blocks)
        ]
        ours = block_logp(observed(family, histograms, sigma=sigma, **given_mu))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("name", ["stable", "ggd", "exgaussian-mixture"])
def test_the_gradient_by_block_matches_differences(name):
    with pm.Model() as model:
        factor = pm.Flat("factor", shape=3)
        truth, width = TRUTH[name][1], "scale" if name == "stable" else "sigma"
        own = (
            factor[:, None] * np.array(truth[width]) if "weight" in truth else factor * truth[width]
        )
        bh.observe("beats", name, binned(name), **truth | {width: own})
    logp, [value] = model.logp(), model.value_vars
    function = pytensor.function([value], [logp, pt.grad(logp, value)], **PLAIN)
    point = np.array([0.8, 1.0, 1.3])
    numeric = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(function(point)[1], numeric, rtol=1e-5, atol=1e-5)


def test_other_counts_may_take_the_place_of_the_observed_ones():
    histogram = binned(n=600, block_length=200)
    model = observed("gaussian", histogram, sigma=40, mu=800)
    other = histogram.block_counts[::-1, ::-1].astype("int32")
    probability = scipy_bins("gaussian", TRUTH["gaussian"][1], histogram.edges)
    theirs = [multinomial(row, probability) for row in other]
    value = model["beats"].type()
    logp = pm.logp(model["beats"], value, warn_rvs=False)
    np.testing.assert_allclose(logp.eval({value: other}, **PLAIN), theirs)
    np.testing.assert_allclose(block_logp(pm.observe(model, {"beats": other})), theirs)
    other[0, 0] += 1  # which no block of that size can give
    assert np.isneginf(logp.eval({value: other}, **PLAIN)).tolist() == [True, False, False]


def test_a_reciprocal_stands_for_its_parameter():
    histogram = binned("student-t")
    by_nu, by_inverse = (
        block_logp(observed("student-t", histogram, sigma=20, **tail))
        for tail in ({"nu": [2, 4, 5]}, {"inv_nu": [0.5, 0.25, 0.2]})
    )
    np.testing.assert_allclose(by_nu, by_inverse)


def test_a_parameter_outside_its_range_has_no_probability():
    with pm.Model() as model:
        bh.observe("beats", "stable", binned("stable"), alpha=pm.Flat("alpha"), scale=14)
    logp = model.compile_logp(**PLAIN)
    assert np.isfinite([logp({"alpha": a}) for a in (0.4, 1.5, 2.0, 2.1)]).tolist() == [0, 1, 1, 0]


def test_draws_keep_each_block_s_size_and_follow_its_own_law_out_to_the_last_bin():
    histograms, sigma = [binned(n=130), binned(n=80, seed=2)], np.array([20, 40, 150, 30, 60.0])
    model = observed("gaussian", histograms, sigma=sigma, mu=[780, 820])
    drawn = pm.draw(model["beats"], 400, random_seed=0, **PLAIN)
    assert (drawn.sum(axis=2) == [40, 40, 50, 40, 40]).all()
    for block, record in enumerate([0, 0, 0, 1, 1]):
        inner = histograms[record].edges[1:-1]
        expected = stats.norm.cdf(inner, [780, 820][record], sigma[block])
        below = drawn[:, block].sum(axis=0).cumsum() / drawn[:, block].sum()
        np.testing.assert_allclose(below[: inner.size], expected, atol=0.015)
        assert below[inner.size] == 1


def test_the_dimensions_are_named_and_shared_only_where_they_agree():
    first, other = binned(), binned("laplace", 200)
    with pm.Model(coords={"block": ["a", "b", "c"]}) as model:
        sigma = pm.LogNormal("sigma", 3, 1, dims="block")
        bh.observe("rr", "gaussian", first, sigma=sigma, mu=800)
        bh.observe("steps", "laplace", other, sigma=sigma[0])
    assert model.named_vars_to_dims["rr"] == ("block", "bin")
    assert model.named_vars_to_dims["steps"] == ("steps_block", "steps_bin")
    assert model.coords["block"] == ("a", "b", "c")
    np.testing.assert_array_equal(model.coords["steps_bin"], other.midpoints)
    np.testing.assert_array_equal(model.rvs_to_values[model["rr"]].data, first.block_counts)


def test_a_histogram_knows_the_time_of_each_block_also_after_a_gap(tmp_path):
    recording = bh.Recording.from_intervals(np.tile([990.0, 1010.0], 300), "ms")
    masked = replace(recording, excluded=np.where(np.arange(600) // 200 == 1, "ectopic", ""))
    fit = bh.fit(masked, "gaussian", signal="rr", method="map", block_length=100, warn=False)
    for one in (fit, bh.load(fit.save(tmp_path / "fit.nc"))):
        np.testing.assert_allclose(
            one.histogram.block_time_s, [50.5, 150.5, 450.5, 550.5], atol=0.1
        )


@pytest.fixture(scope="module")
def sequences():
    """Two records with gaps."""
    signals = []
    for seed, n in enumerate((330, 210)):
        whole = bh.simulate.from_model("dynamic", DYNAMIC, n_beats=n, rate=128, seed=seed)
        masked = replace(whole, excluded=np.where(np.arange(n) % 90 == 50, "ectopic", ""))
        signals.append(bh.make_signal(masked, "increments"))
    return signals


def test_a_block_of_dynamic_sums_the_student_t_mass_of_its_forecasts(sequences):
    fits = [bh.fit(signal, "dynamic", method="map", warn=False) for signal in sequences]
    modes = {name: np.array([fit.estimates()[name] for fit in fits]) for name in DYNAMIC}
    theirs = []
    for fit in fits:
        value, centre, size = fit.forecasts().to_numpy().T
        law = stats.t(fit.estimates()["nu"], centre, size)
        mass = law.cdf(value + TICK / 2) - law.cdf(value - TICK / 2)
        theirs += list(fit.histogram.sum_by_block(np.log(mass)))
    model = observed("dynamic", sequences, **modes)
    assert model.named_vars_to_dims["beats"] == ("block", "beat")
    np.testing.assert_allclose(block_logp(model), theirs, atol=0.01)


def test_dynamic_has_a_hessian(sequences):
    with pm.Model() as model:
        free = pm.Flat("free", shape=3)
        own = {"sigma": free[0], "fast_sd": free[1], "memory": pt.as_tensor(MEMORY)[0].set(free[2])}
        bh.observe("beats", "dynamic", sequences[0], **DYNAMIC | own)
    gradient, point = model.compile_dlogp(**PLAIN), np.array([15, 0.15, 1.2])
    steps = 1e-5 * np.eye(3)
    numeric = [
        (gradient({"free": point + h}) - gradient({"free": point - h})) / 2e-5 for h in steps
    ]
    hessian = model.compile_d2logp(negate_output=False, **PLAIN)({"free": point})
    np.testing.assert_allclose(hessian, numeric, rtol=1e-4, atol=1e-4)


def test_draws_of_dynamic_are_intervals_on_the_clock_with_its_memory(sequences):
    model = observed("dynamic", sequences[0], **DYNAMIC)
    drawn = pm.draw(model["beats"], 20, random_seed=0, **PLAIN)
    assert drawn.shape[1:] == model.rvs_to_values[model["beats"]].data.shape
    np.testing.assert_allclose(drawn / TICK, np.round(drawn / TICK))
    assert np.corrcoef(drawn[..., 1:].ravel(), drawn[..., :-1].ravel())[0, 1] > 0.7


T = {"sigma": 20, "nu": 4}
MIXED = {"weight": [0.5, 0.5], "sigma": [10, 30]}


@pytest.mark.parametrize(
    ("family", "records", "parameters", "message"),
    [
        ("stable", 1, {"alpha": 1.5, "sigma": 9}, "sigma is unknown, and scale is missing"),
        ("stable", 1, {}, r"On increments it takes: alpha; scale; mu \(0 if left out\)"),
        ("student-t", 1, {"sigma": 9}, "inv_nu is missing.*inv_nu or nu"),
        ("student-t", 1, T | {"inv_nu": 0.25}, "inv_nu and nu are one parameter"),
        ("student-t", 1, T | {"sigma": [1, 2]}, "one value, or one for each of the 3 blocks"),
        ("student-t", 2, T | {"sigma": [1, 2, 3]}, "2 records, or one for each of the 6 b"),
        ("student-t", 1, T | {"sigma": np.ones((3, 1))}, r"sigma has the shape \(3, 1\)"),
        ("student-t", 1, T | {"sigma": "wide"}, "sigma is 'wide'. Give numbers or a PyMC"),
        ("student-t", 1, T | {"sigma": -1}, "needs sigma above 0"),
        ("student-t", 1, T | {"sigma": None}, "needs sigma above 0"),
        ("student-t", 1, T | {"nu": 0.1}, "needs inv_nu from 0.001 to 4"),
        ("stable", 1, {"alpha": 2.5, "scale": 9}, "needs alpha from 0.5 to 2"),
        ("scale-mixture", 1, MIXED | {"sigma": [1, 2, 3]}, "one vector of 2 entries"),
        ("scale-mixture", 1, MIXED | {"weight": 1}, "one vector of K entries"),
        ("scale-mixture", 1, MIXED | {"weight": [0.5, 0.6]}, "a sum of 1"),
        ("exgaussian", 1, {"mu": 1, "sigma": 1, "gamma": 1}, "not describe the signal incr"),
        ("dynamic", 1, DYNAMIC, "Pass the recording, or the result of make_signal"),
        ("levy", 1, {}, "Unknown family 'levy'"),
        ("stable", 0, {}, "an empty list"),
    ],
)  # fmt: skip
def test_a_fault_gets_one_message_that_says_what_was_expected(family, records, parameters, message):
    with pm.Model() as model, pytest.raises(bh.BayesHRVError, match=message):
        bh.observe("beats", family, [binned("laplace")] * records, **parameters)
    assert not model.named_vars


def test_other_misuses_are_named(sequences):
    with pytest.raises(bh.BayesHRVError, match=r"inside `with pm.Model"):
        bh.observe("beats", "laplace", binned("laplace"), sigma=1)
    with pytest.raises(bh.BayesHRVError, match="both rr and increments"):
        observed("gaussian", [binned(), binned("laplace")], sigma=1, mu=0)
    with pytest.raises(bh.BayesHRVError, match="Give the result of make_histogram"):
        observed("laplace", np.ones(100), sigma=1)
    with pytest.raises(bh.BayesHRVError, match=r"sigma has the shape \(13,\). Give one value\.$"):
        observed("dynamic", sequences[0], **DYNAMIC | {"sigma": np.ones(13)})
    with pm.Model(coords={"hour": range(4)}), pytest.raises(bh.BayesHRVError, match="3 blocks"):
        bh.observe("beats", "laplace", binned("laplace"), sigma=pm.HalfFlat("s", dims="hour"))
    with pm.Model() as model:
        bh.observe(
            "beats", "gaussian", binned(), sigma=pm.Normal("sigma"), mu=pt.log(-pm.HalfNormal("x"))
        )
    with pytest.raises(bh.BayesHRVError, match="Give priors that keep sigma above 0, mu finite"):
        pm.draw(model["beats"], random_seed=0, **PLAIN)


@pytest.mark.parametrize("name", TRUTH)
def test_build_model_has_the_likelihood_that_fit_maximises(name):
    fit = bh.fit(simulated(name, 3000), name, method="map", dependence="none", warn=False)
    model = bh.build_model(fit.histogram, name)
    point = {rv: fit.estimates()[rv.name] for rv in model.free_RVs}
    blocks = fit.histogram.block_counts
    orders = special.gammaln(blocks.sum(axis=1) + 1) - special.gammaln(blocks + 1).sum(axis=1)
    ours = pm.logp(model["beats"], blocks.astype("int32"), warn_rvs=False).eval(point, **PLAIN)
    np.testing.assert_allclose(ours - orders, blocks @ fit.point_log_bin_probability(), atol=1e-3)
    assert model["likelihood"].eval(point, **PLAIN) == pytest.approx((ours - orders).sum())
