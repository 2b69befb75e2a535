import math
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from bayeshrv.distributions import GeneralizedGaussian, Stable, stable
from bayeshrv.distributions.ggd import draw_ggd, draw_latent_variance
from bayeshrv.families.bin_probability import from_symmetric_tail

# PyTensor's rewrites, run by NumPy. It serves where another test compiles the same formulas.
UNCOMPILED = pytensor.compile.Mode("py", "fast_run").excluding("fusion", "BlasOpt", "cxx_only")


@cache
def standard_law():
    """(alpha, z) -> log density and log survival function, for two vectors."""
    alpha, z = pt.dvectors("alpha", "z")
    return pytensor.function(
        [alpha, z], pt.stack([stable.logpdf(alpha, z), stable.logsf(alpha, z)])
    )


@cache
def bins():
    """(alpha, scale, edges) -> log bin probabilities and the gradient of their sum."""
    alpha, scale, edges = pt.dscalar("alpha"), pt.dscalar("scale"), pt.dvector("edges")
    z = edges / scale
    log_p = from_symmetric_tail(z, lambda size: stable.log_tail(alpha, size))
    slopes = pt.stack(pytensor.grad(log_p.sum(), [alpha, scale]))
    return pytensor.function([alpha, scale, edges], [log_p, slopes], mode=UNCOMPILED)


@cache
def with_gradient(distribution, method):
    """([alpha, scale, mu], x) -> log values, and the gradient of their sum in the parameters."""
    theta, x = pt.dvectors("theta", "x")
    values = method(distribution.dist(theta[0], theta[1], theta[2]), x)
    mode = None if (distribution, method) == (GeneralizedGaussian, pm.logcdf) else UNCOMPILED
    return pytensor.function([theta, x], [values, pytensor.grad(values.sum(), theta)], mode=mode)


def error(ours, reference):
    return np.max(np.abs(ours - reference) / np.maximum(1, np.abs(reference)))


def zolotarev(alpha, z):
    """Log density and log tail from Zolotarev's integral, which has no Fourier transform in it."""
    power = alpha / (alpha - 1)

    def integrand(y):
        angle, rest = math.pi / 2 * special.expit([y, -y])
        cosine = math.sin(rest)
        log_g = power * math.log(z * cosine / math.sin(alpha * angle))
        g = math.exp(min(log_g + math.log(math.cos((alpha - 1) * angle) / cosine), 600))
        tail = math.exp(-g) if alpha > 1 else -math.expm1(-g)
        return np.array([g * math.exp(-g), tail]) * angle * rest * 2 / math.pi**2

    density, tail = integrate.quad_vec(
        integrand, -40, 45, epsabs=0, epsrel=1e-8, points=np.arange(-20, 40, 2.0)
    )[0]
    return math.log(density * abs(power) / z), math.log(tail)


@pytest.mark.study
def test_stable_law_matches_the_reference_values(shared):
    rows = np.loadtxt(shared / "reference" / "stable_law.csv", delimiter=",", skiprows=1).T
    assert error(standard_law()(rows[0], rows[1]), rows[2:]) < 1e-5


@pytest.mark.study
def test_stable_law_matches_zolotarevs_integral_off_the_grid():
    rng = np.random.default_rng(0)
    near_two = 2 - 10 ** rng.uniform(-7, -1, 30)
    alpha = np.r_[np.full(15, 0.5), rng.uniform(0.5, 0.95, 25), rng.uniform(1.05, 2, 40), near_two]
    z = np.r_[10 ** rng.uniform(-3, 4, 80), rng.uniform(2, 14, 30)]
    reference = np.array([zolotarev(a, x) for a, x in zip(alpha, z, strict=True)]).T
    assert error(standard_law()(alpha, z), reference) < 1e-5


@pytest.mark.study
@pytest.mark.parametrize(("alpha", "law"), [(1.0, stats.cauchy()), (2.0, stats.norm(0, 2**0.5))])
def test_stable_law_has_the_closed_forms(alpha, law):
    size = np.geomspace(1e-4, 1e30, 3000)
    z = np.r_[-size, 0, size]
    assert error(standard_law()(np.full(z.size, alpha), z), [law.logpdf(z), law.logsf(z)]) < 1e-5


@pytest.mark.study
@pytest.mark.parametrize("alpha", [0.5, 1.3, 1.9999])
def test_stable_tail_follows_its_series_beyond_the_table(alpha):
    z = np.geomspace(1e13, 1e100, 50)
    tail = math.log(math.gamma(alpha) * math.sin(math.pi * alpha / 2) / math.pi) - alpha * np.log(z)
    ours = standard_law()(np.full(z.size, alpha), z)
    np.testing.assert_allclose(ours, [tail + np.log(alpha / z), tail], atol=1e-5, rtol=0)


@pytest.mark.study
def test_stable_law_at_infinity_and_nan():
    ours = standard_law()(np.full(3, 1.5), [-np.inf, np.inf, np.nan])
    np.testing.assert_allclose(ours, [[-np.inf, -np.inf, np.nan], [0, -np.inf, np.nan]], atol=1e-99)


@given(st.floats(0.5, 2), st.floats(0.01, 100), st.floats(-1, 1))
def test_stable_bins_sum_to_one_with_finite_gradients(alpha, scale, shift):
    edges = np.r_[-1e30, np.arange(-60.0, 61) + shift, 1e30]
    log_p, slopes = bins()(alpha, scale, edges)
    assert special.logsumexp(log_p) == pytest.approx(0, abs=1e-9)
    assert np.isfinite(log_p).all()
    assert np.isfinite(slopes).all()


@pytest.mark.study
@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.7, 1.9999, 2.0])
def test_narrow_stable_bins_give_the_density(alpha):
    edges = np.arange(-12, 12, 0.0005)
    z = (edges[1:] + edges[:-1]) / 2
    density = standard_law()(np.full(z.size, alpha), z)[0]
    np.testing.assert_allclose(bins()(alpha, 1.0, edges)[0], density + math.log(0.0005), atol=1e-4)


@pytest.mark.parametrize("alpha", [0.501, 1.0, 1.6, 1.999, 2.0])
def test_stable_bin_gradient_matches_one_sided_differences(alpha):
    edges, h = np.arange(-6.0, 7), 1e-6

    def slope(d_alpha, d_scale):
        f = [bins()(alpha - k * d_alpha, 1.1 - k * d_scale, edges)[0].sum() for k in range(3)]
        return (3 * f[0] - 4 * f[1] + f[2]) / (2 * h)

    np.testing.assert_allclose(bins()(alpha, 1.1, edges)[1], [slope(h, 0), slope(0, h)], rtol=1e-5)


def test_stable_curvature_is_smooth_up_to_alpha_two():
    def curvature(alpha, h):
        edges = np.arange(-3.5, 4)
        return (bins()(alpha, 1.0, edges)[1] - bins()(alpha - h, 1.0, edges)[1]) / h

    for alpha, h in [(2.0, 1e-8), (2 - 1e-8, 1e-6), (2 - 1e-5, 1e-5)]:
        np.testing.assert_allclose(curvature(alpha, h), curvature(2.0, 1e-5), rtol=1e-3)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.5, 2.0])
def test_stable_draws_have_the_characteristic_function(alpha):
    q = np.array([[0.2], [1.0], [2.0]])
    x = stable.draw_stable(alpha, 100_000, np.random.default_rng(1))
    np.testing.assert_allclose(np.exp(1j * q * x).mean(1), np.exp(-(q[:, 0] ** alpha)), atol=0.01)


@pytest.mark.parametrize("alpha", [0.1, 0.6, 1.0, 1.7, 2.0, 5.0])
def test_ggd_draws_follow_scipy(alpha):
    x = draw_ggd(alpha, 50_000, np.random.default_rng(2))
    assert stats.kstest(x, stats.gennorm(alpha).cdf).pvalue > 0.001


def test_ggd_latent_variance_is_exponential_for_laplace_and_constant_for_gaussian():
    rng = np.random.default_rng(3)
    u = draw_latent_variance(np.ones(50_000), rng)
    assert stats.kstest(u, stats.expon(scale=2).cdf).pvalue > 0.001
    np.testing.assert_allclose(draw_latent_variance(np.full(9, 2.0), rng), 0.5)


@pytest.mark.study
@given(st.floats(0.1, 10), st.floats(0.1, 10), st.floats(-3, 3))
def test_ggd_matches_scipy(alpha, sigma, mu):
    power = np.array([-690, -510, -20, -1, -1e-3, 0, 1e-3, 2])
    x = mu + sigma * np.sign(power) * np.abs(power) ** (1 / alpha)
    law = stats.gennorm(alpha, mu, sigma)
    for method, reference in [(pm.logp, law.logpdf(x)), (pm.logcdf, law.logcdf(x))]:
        values, slopes = with_gradient(GeneralizedGaussian, method)([alpha, sigma, mu], x)
        assert error(values, reference) < 1e-8
        assert np.isfinite(slopes).all()


BOTH = pytest.mark.parametrize("distribution", [Stable, GeneralizedGaussian])


@pytest.mark.study
@BOTH
@pytest.mark.parametrize("method", [pm.logp, pm.logcdf])
def test_gradients_match_differences(distribution, method):
    f = with_gradient(distribution, method)
    theta, x = np.array([1.4, 2.0, 0.5]), np.array([-300, -4, 0.5, 1, 9])
    differences = [(f(theta + h, x)[0] - f(theta - h, x)[0]).sum() / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(f(theta, x)[1], differences, rtol=1e-5)


@pytest.mark.study
@BOTH
def test_density_integrates_to_the_cdf(distribution):
    theta, x = [1.3, 2.0, 1.0], np.linspace(-9, 7, 4001)
    density = np.exp(with_gradient(distribution, pm.logp)(theta, x)[0])
    cdf = np.exp(with_gradient(distribution, pm.logcdf)(theta, x)[0])
    np.testing.assert_allclose(
        integrate.cumulative_trapezoid(density, x), cdf[1:] - cdf[0], atol=1e-5
    )


@pytest.mark.study
@BOTH
def test_parameters_broadcast_and_draws_follow_the_cdf(distribution):
    alpha, scale = np.array([[0.7], [1.0], [2.0]]), np.array([0.5, 3.0])
    variable = distribution.dist(alpha, scale, 4.0)
    x = pm.draw(distribution.dist(alpha, scale, 4.0, size=(5000, 3, 2)), random_seed=4)
    uniform = np.exp(pm.logcdf(variable, x).eval(mode=UNCOMPILED))
    assert pm.draw(variable, random_seed=4, mode=UNCOMPILED).shape == (3, 2)
    assert stats.kstest(uniform, "uniform", axis=0).pvalue.min() > 0.001
    single = with_gradient(distribution, pm.logcdf)([0.7, 3.0, 4.0], x[:, 0, 1])[0]
    np.testing.assert_allclose(uniform[:, 0, 1], np.exp(single))


@pytest.mark.study
@pytest.mark.parametrize(
    ("distribution", "invalid"),
    [
        (Stable, [(0.49, 1), (2.001, 1), (30, 1), (-1, 1), (1.5, 0), (1.5, -1)]),
        (GeneralizedGaussian, [(0, 1), (-1, 1), (1, -1)]),
    ],
)
def test_invalid_parameters_have_no_density(distribution, invalid):
    with pm.Model() as model:
        distribution("x", pm.Flat("alpha"), pm.Flat("scale"), observed=[0.3])
    logp = model.compile_logp()
    for alpha, scale in invalid:
        assert logp({"alpha": float(alpha), "scale": float(scale)}) == -np.inf


@pytest.mark.study
@pytest.mark.parametrize(
    ("distribution", "law"),
    [(Stable, stats.levy_stable(1.4, 0, 1, 3)), (GeneralizedGaussian, stats.gennorm(1.4, 1, 3))],
)
def test_nuts_recovers_parameters_in_a_users_model(distribution, law):
    with pm.Model():
        parameters = pm.Uniform("alpha", 0.5, 2), pm.HalfNormal("scale", 10), pm.Normal("mu", 0, 10)
        distribution("x", *parameters, observed=law.rvs(1500, random_state=5))
        tree = pm.sample(300, tune=300, chains=2, cores=1, random_seed=5, progressbar=False)
    for name, truth in {"alpha": 1.4, "scale": 3, "mu": 1}.items():
        draws = tree["posterior"][name].values
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < 0.6
