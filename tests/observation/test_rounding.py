"""The rounding kernel and the deconvolution, against beat times that are really rounded."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayeshrv as bh
from bayeshrv.observation.deconvolution import deconvolve
from bayeshrv.observation.rounding import Rounding

TICK = 1000 / 128


def rounded_triples(increment_ms, rng, n=200_000):
    """The increment, in ticks, that a clock records of three beats."""
    first, start = rng.uniform(700, 700 + 10 * TICK, n), rng.uniform(0, TICK, n)
    times = np.cumsum([start, first, first + increment_ms], axis=0)
    intervals = np.diff(np.floor(times / TICK), axis=0)
    return intervals[1] - intervals[0]


@pytest.mark.parametrize("increment_ms", [0.0, 2.0, -5.5, 31.0])
def test_the_kernel_is_that_of_rounded_beat_times(increment_ms):
    ticks = np.arange(-8, 9)
    seen = rounded_triples(increment_ms, np.random.default_rng(0))
    cell = increment_ms + np.array([-0.01, 0.01])
    kernel = Rounding((TICK, 2 * TICK)).matrix(TICK * np.r_[ticks - 0.5, 8.5], cell)[:, 0]
    np.testing.assert_allclose(kernel, (seen == ticks[:, None]).mean(axis=1), atol=0.004)


@given(st.floats(1.1, 40), st.floats(-100, 100), st.sampled_from([(1,), (1, 2), (1, 1, 1, 1)]))
def test_a_kernel_is_a_law_with_the_variance_of_its_uniform_parts(tick, value, multiples):
    rounding = Rounding(tuple(tick * k for k in multiples))
    errors, weights = rounding.quadrature()
    assert weights.sum() == pytest.approx(1)
    assert weights @ errors**2 == pytest.approx(tick**2 * np.square(multiples).sum() / 12)
    edges = tick * (np.arange(-100, 101) - 0.5)
    kernel = rounding.matrix(edges, value + np.array([-0.5, 0.5]))[:, 0]
    assert kernel.sum() == pytest.approx(1, abs=1e-6)
    assert kernel @ (edges[:-1] + tick / 2) == pytest.approx(value, abs=1e-4)  # it has no bias


@pytest.mark.parametrize("mean_ms", [550, 1000])
@pytest.mark.parametrize("band", ["lf", "hf"])
def test_a_bands_error_has_the_predicted_size(band, mean_ms):
    rng = np.random.default_rng(1)
    # No uniform value lies beyond the band's fences, so both clocks keep the same beats.
    fine = bh.Recording.from_intervals(mean_ms + rng.uniform(-25, 25, 40_000), "ms")
    exact, rounded = (bh.make_signal(one, band) for one in (fine, fine.on_clock("64Hz")))
    histogram = bh.make_histogram(rounded)
    correlation = np.corrcoef(exact.values, rounded.values)[0, 1]
    assert np.mean(histogram.rounding_sd**2) == pytest.approx(1 - correlation**2, rel=0.15)
    assert histogram.ideal_sd == pytest.approx(correlation, abs=0.01)
    assert not bh.make_histogram(exact).is_rounded


def deconvolved(fine, kind):
    histogram = bh.make_histogram(bh.make_signal(fine.on_clock("128Hz"), kind))
    return histogram, deconvolve(histogram, [Rounding.of(histogram)], histogram.counts[None])


def test_skewed_increments_keep_their_shape():
    shape = {"sigma": 6.0, "inv_nu": 0.2, "skew": 0.4}
    fine = bh.simulate.from_model("skew-t", shape, signal="increments", n_beats=60_000)
    values, (histogram, found) = (
        bh.make_signal(fine, "increments").values,
        deconvolved(fine, "increments"),
    )
    assert found.counts.sum() == pytest.approx(histogram.n)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    quantiles = np.interp(levels, np.r_[0, found.counts.cumsum()] / histogram.n, found.edges)
    np.testing.assert_allclose(quantiles, np.quantile(values, levels), atol=0.4)


@pytest.mark.parametrize("kind", ["rr", "hr"])
def test_narrow_peaks_get_their_width_back(kind):
    rng = np.random.default_rng(2)
    fine = bh.Recording.from_intervals(rng.choice([800, 860], 30_000) + rng.normal(0, 6, 30_000))
    histogram, found = deconvolved(fine, kind)
    to_ms = (lambda x: 60_000 / x) if kind == "hr" else (lambda x: x)

    def width(edges, counts):
        rr_ms = to_ms((edges[:-1] + edges[1:]) / 2)
        return np.sqrt(np.cov(rr_ms[rr_ms < 830], aweights=counts[rr_ms < 830]))

    exact = width(found.edges, np.histogram(bh.make_signal(fine, kind).values, found.edges)[0])
    assert width(histogram.edges, histogram.counts) > exact + 0.5
    assert width(found.edges, found.counts) == pytest.approx(exact, abs=0.1)


def test_the_jacobian_is_the_derivative_in_the_recorded_counts():
    values = stats.t.rvs(4, scale=6, size=5000, random_state=3)
    histogram = bh.make_histogram(bh.Signal.from_values(values, "increments", resolution_ms=TICK))
    rounding, counts = [Rounding.of(histogram)], histogram.counts[None].astype(float)
    step = 2.0 * (np.arange(counts.size) == counts.argmax() + 2)
    more, less = (deconvolve(histogram, rounding, counts + one).counts for one in (step, -step))
    jacobian = deconvolve(histogram, rounding, counts).jacobian
    np.testing.assert_allclose((more - less) / 2, step @ jacobian, atol=0.05)
    assert np.abs(step @ jacobian).max() > 2
