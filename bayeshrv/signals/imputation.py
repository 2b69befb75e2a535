"""Multiple imputation (Rubin 1987) of the beat times that a coarse clock has rounded.

In ticks, a true interval is x[t] = recorded[t] + u[t + 1] - u[t], where each beat's rounding error
u lies between -1/2 and 1/2. That constraint is the whole likelihood. The prior is an autoregression
of y, which is x less the moving mean of 61 recorded intervals:

    y[t] = sum_{j=1..8} phi[b, j] y[t - j] + e[t],    e[t] ~ Normal(0, 1 / precision[t]),
    precision[t] = prod_d g[d, t // d] / sigma[b]^2,  d = 1, 4, 16, 64, 256,
    g[d, k] ~ Gamma(a[d], rate a[d]),                 a[d]^(-1/2) ~ HalfNormal(0.7) on (0.01, 1.5),
    phi[b, j] ~ Normal(0, SD j^(-3/2)),               sigma[b] flat.

b is the block of about 2,000 beats that holds t. The factors with d = 1 make the innovations
Student's t, and the others are a stochastic volatility; d goes up to a quarter of the series.
Masked intervals and gaps are missing values of y, at most 8 in a row.

A sweep of the Gibbs sampler draws, with the loops of `imputation_loops`:

1. each u (a truncated Gaussian) and each missing y (a Gaussian), twice, by slice sampling;
2. each a[d] by a Metropolis step with its g integrated out, and then those g (Gamma);
3. each sigma (scaled inverse chi-square), and each block's phi (Gaussian).

It starts from u = 0 and the Yule-Walker estimates, and runs 75 to 300 sweeps, fewer for a long
recording. The first third is burn-in, and the imputations are evenly spaced over the rest. They are
proper, as the parameters are drawn too. Each is then rounded to a 1 ms clock with a random phase.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeshrv.recording import Recording
from bayeshrv.recording.clock import IDEAL_TICK_MS, is_coarse
from bayeshrv.recording.core import on_effective_clock
from bayeshrv.signals.derive import usable_intervals

_LAGS, _LEVEL_BEATS, _BLOCK_BEATS = 8, 61, 2000
_DURATIONS = (1, 4, 16, 64, 256)
# Freer far lags would fit the noise of a short recording, and leave its imputations too rough.
_PRIOR_SD_OF_PHI = np.arange(1, _LAGS + 1) ** -1.5
_FEWEST_SWEEPS, _MOST_SWEEPS, _BEAT_UPDATES = 75, 300, 8_000_000
_ROUGH_SHARE = 0.15  # of the sweeps
_SETTLING_SWEEPS = 10
_PASSES = 2
# In ticks². Rounding alone gives the beat times a variance of 1/12.
_METRONOME_VARIANCE, _LEAST_VARIANCE = 1.5 / 12, 1e-4
VISIBLE_TICKS = 0.4  # below this RMSSD the sampler mixes slowly, and errs upwards


@dataclass
class _Chain:
    """The sampler's state, in ticks. Interval t lies between `errors` t and t + 1."""

    deviations: np.ndarray  # y
    missing: np.ndarray
    errors: np.ndarray  # u
    edges: np.ndarray  # of the blocks
    filters: np.ndarray  # by block: 1, -phi[1], -phi[2], ...
    precision: np.ndarray
    factors: list[np.ndarray]  # g, by duration d
    spreads: np.ndarray  # a^(-1/2), the coefficient of variation of the factors of each duration

    @classmethod
    def start(cls, deviations: np.ndarray, missing: np.ndarray) -> Self:
        size = deviations.size
        edges = np.linspace(0, size, max(round(size / _BLOCK_BEATS), 1) + 1).astype(int)
        parts = zip(np.split(deviations, edges[1:-1]), np.split(missing, edges[1:-1]), strict=True)
        filters, variances = zip(*(_yule_walker(*part) for part in parts), strict=True)
        precision = np.repeat(1 / np.array(variances), np.diff(edges))
        factors = [np.ones(-(-size // beats)) for beats in _DURATIONS if 4 * beats <= size]
        spreads, errors = np.full(len(factors), 0.4), np.zeros(size + 1)
        return cls(
            deviations, missing, errors, edges, np.array(filters), precision, factors, spreads
        )

    def draw_beats(self, rng: np.random.Generator, passes: int) -> np.ndarray:
        """Update the rounding errors and the missing intervals, and return the innovations."""
        from bayeshrv.signals.imputation_loops import move_beats

        model = self.edges, self.filters, self.precision
        return move_beats(self.deviations, self.errors, self.missing, *model, passes, rng)

    def draw_scales(self, innovations: np.ndarray, rng: np.random.Generator) -> None:
        from bayeshrv.signals.imputation_loops import draw_factors

        squares = innovations**2
        for k, factors in enumerate(self.factors):
            self.spreads[k] = draw_factors(
                factors, _DURATIONS[k], self.spreads[k], squares, self.precision, rng
            )
        # The prior of a block's SD is flat, since one on its logarithm would pile up at zero.
        sums = np.add.reduceat(self.precision * squares, self.edges[:-1])
        sizes = np.diff(self.edges)
        self.precision *= np.repeat(rng.chisquare(sizes - 1) / sums, sizes)

    def draw_filters(self, rng: np.random.Generator) -> None:
        from bayeshrv.signals.imputation_loops import lagged_products

        products = lagged_products(self.deviations, self.precision, self.edges, _LAGS)
        inverse = products[:, 1:, 1:] + np.diag(_PRIOR_SD_OF_PHI**-2)
        noise = np.linalg.cholesky(inverse) @ rng.standard_normal((len(products), _LAGS, 1))
        self.filters[:, 1:] = -np.linalg.solve(inverse, products[:, 1:, :1] + noise)[..., 0]


def _yule_walker(deviations: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, float]:
    """A whitening filter and its innovations' variance, from the spectrum less the rounding's."""
    from scipy.linalg import solve_toeplitz
    from scipy.ndimage import uniform_filter1d

    # Beat times on a straight line are rounded periodically, which would pass for a true wave.
    times = np.cumsum(deviations)
    if (times - uniform_filter1d(times, 2 * _LAGS + 1))[~missing].var() < _METRONOME_VARIANCE:
        return np.eye(_LAGS + 1)[0], _LEAST_VARIANCE
    lags, angles = np.arange(3 * _LAGS), np.linspace(0, np.pi, 129)
    padded = np.pad(deviations, (0, lags.size - 1))
    covariance = np.correlate(padded, deviations, "valid") / max((~missing).sum(), 1)
    window = np.cos(np.pi * lags / (2 * lags.size)) ** 2 * np.where(lags, 2, 1)
    rounding = (1 - np.cos(angles)) / 6
    spectrum = np.cos(np.outer(angles, lags)) @ (window * covariance) - rounding
    covariance = np.fft.irfft(np.maximum(spectrum, rounding / 20 + _LEAST_VARIANCE))[: _LAGS + 1]
    whitening = np.r_[1.0, -solve_toeplitz(covariance[:-1], covariance[1:])]
    return whitening, float(whitening @ covariance)


def _draw_errors(
    ticks: np.ndarray, places: np.ndarray, n: int, rng: np.random.Generator, rough: bool
) -> list[np.ndarray]:
    """`n` draws of `_Chain.errors`, for intervals at these places among missing ones."""
    from scipy.ndimage import uniform_filter1d

    deviations, missing = np.zeros(places[-1] + 1), np.ones(places[-1] + 1, dtype=bool)
    deviations[places], missing[places] = ticks - uniform_filter1d(ticks, _LEVEL_BEATS), False
    chain, draws = _Chain.start(deviations, missing), []
    sweeps = int(np.clip(_BEAT_UPDATES // missing.size, _FEWEST_SWEEPS, _MOST_SWEEPS))
    sweeps = round(_ROUGH_SHARE * sweeps) if rough else sweeps
    spacing = max(2 * sweeps // (3 * n), 1)
    chain.draw_beats(rng, _SETTLING_SWEEPS)
    for steps in [sweeps // 3 + spacing] + [spacing] * (n - 1):
        for _ in range(steps):
            chain.draw_scales(chain.draw_beats(rng, _PASSES), rng)
            chain.draw_filters(rng)
        draws.append(chain.errors.astype(np.float32))
    return draws


def _places(recording: Recording, usable: np.ndarray) -> np.ndarray:
    """Where the usable intervals lie in a series whose holes are at most `_LAGS` long."""
    position = np.cumsum(1 + _LAGS * recording.gap_before)[usable]
    return np.cumsum(np.minimum(np.diff(position, prepend=-_LAGS - 1), _LAGS + 1)) - 1


def impute_beat_times(
    recording: Recording, n: int, seed: int = 0, *, rough: bool = False
) -> list[Recording]:
    """`n` posterior draws of the recording as a 1 ms clock would have timed it.

    Only `rr_ms` and `resolution_ms` change. On a fine clock each draw is the recording itself.
    `rough` stops the sampler early, which is enough to show the size of a correction.
    """
    coarse = on_effective_clock(recording)
    if (tick_ms := coarse.resolution_ms) is None or not is_coarse(tick_ms):
        return [recording] * n
    ticks = np.maximum(np.round(coarse.rr_ms / tick_ms), 1)
    usable, rng = usable_intervals(coarse, "rr")[0], np.random.default_rng(seed)
    # A gap has a beat on either side, so it counts as one more interval.
    closing = np.cumsum(1 + coarse.gap_before)
    recorded = np.zeros(closing[-1] + 1)
    recorded[closing] = ticks
    recorded = np.cumsum(recorded)
    places, draws = _places(coarse, usable), []
    for errors in (
        _draw_errors(ticks[usable], places, n, rng, rough) if usable.any() else [places] * n
    ):
        error = rng.uniform(-0.5, 0.5, recorded.size)  # for beats that no usable interval touches
        error[closing[usable] - 1], error[closing[usable]] = errors[places], errors[places + 1]
        times = np.floor((recorded + error) * tick_ms / IDEAL_TICK_MS + rng.random())
        rr_ms = np.maximum(times[closing] - times[closing - 1], 1) * IDEAL_TICK_MS
        draws.append(replace(coarse, rr_ms=rr_ms, resolution_ms=IDEAL_TICK_MS))
    return draws


def visibility(recording: Recording, draw: Recording) -> float:
    """The RMSSD of an imputation, over the least that the recording's clock can resolve."""
    usable = usable_intervals(draw, "rr")[0]
    steps = np.diff(draw.rr_ms)[usable[1:] & usable[:-1] & ~draw.gap_before[1:]]
    if not steps.size or not (tick_ms := recording.effective_resolution_ms):
        return np.inf
    return float(np.sqrt((steps**2).mean()) / (VISIBLE_TICKS * tick_ms))
