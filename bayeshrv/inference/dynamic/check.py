"""Checks of `dynamic`: simulated recordings against the histogram, and its forecasts in time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from bayeshrv.inference.check import Check, check
from bayeshrv.inference.dependence import choose_merge
from bayeshrv.inference.dynamic.forecasts import forecasts, sequence_target
from bayeshrv.inference.held_out import difference_error
from bayeshrv.inference.record import FitRecord

NOMINAL = (0.5, 0.8, 0.95, 0.99)
LAGS_SHOWN = 30
# A day of beats shows the slightest fault, so a miss must also be large enough to matter.
COVERAGE_SLACK, CORRELATION_SLACK = 0.02, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class DynamicCheck(Check):
    """A `Check`, with the coverage of the one-step forecasts and what is left in their errors.

    `autocorrelation` has, by lag in beats, that of the `residual`, that of its `size`, and for
    comparison `increment_size`, that of the increments' own size.
    """

    calibration: pd.DataFrame
    autocorrelation: pd.DataFrame


def _pit(fit: FitRecord, tick_ms: float, rng: np.random.Generator) -> np.ndarray:
    """The randomised probability integral transform of each value under its forecast."""
    value, centre, scale = forecasts(fit).to_numpy().T
    half = tick_ms / 2
    low, high = (stdtr(fit.mode()["nu"], (value + side - centre) / scale) for side in (-half, half))
    return np.clip(low + rng.random(fit.n) * (high - low), 1e-9, 1 - 1e-9)


def _calibration(fit: FitRecord, pit: np.ndarray) -> pd.DataFrame:
    rows, histogram = [], fit.histogram
    for nominal in NOMINAL:
        misses = histogram.sum_by_block((np.abs(pit - 0.5) < nominal / 2) - nominal)
        error = difference_error(misses, histogram, choose_merge(misses[:, None])) / fit.n
        error = max(error, np.sqrt(nominal * (1 - nominal) / fit.n))
        rows.append([nominal + misses.sum() / fit.n, error])
    return pd.DataFrame(rows, pd.Index(NOMINAL, name="nominal"), ["observed", "se"])


def _autocorrelation(series: dict[str, np.ndarray], follows: np.ndarray) -> pd.DataFrame:
    """Pairs with a gap between them count as zero."""
    run, table = np.cumsum(~follows), {}
    lags = pd.RangeIndex(1, min(LAGS_SHOWN, follows.size // 4) + 1, name="lag")
    for name, values in series.items():
        z = (values - values.mean()) / values.std()
        table[name] = [(z[k:] * z[:-k]) @ (run[k:] == run[:-k]) / z.size for k in lags]
    return pd.DataFrame(table, lags)


def correlation_limit(n: int) -> float:
    return max(CORRELATION_SLACK, 3.2 / np.sqrt(n))  # 5 % over all the lags shown


def _sentences(calibration: pd.DataFrame, correlation: pd.DataFrame, n: int) -> list[str]:
    gap = (calibration["observed"] - calibration.index).abs()
    missed = gap[(gap > COVERAGE_SLACK) & (gap > 2.5 * calibration["se"])]
    nominal = float(missed.idxmax()) if len(missed) else 0.95
    verdict = "not calibrated" if len(missed) else "calibrated"
    sentences = [
        f"The one-step forecasts are {verdict}: their {nominal:.0%} "
        f"ranges hold {calibration['observed'][nominal]:.1%} of the beats."
    ]
    for column, what in (("residual", "the forecasts' errors"), ("size", "the size of the errors")):
        lag = correlation[column].abs().idxmax()
        left = abs(largest := correlation[column][lag]) > correlation_limit(n)
        sentences.append(
            f"{'Some' if left else 'No clear'} memory is left in {what}: the largest "
            f"autocorrelation is {largest:.2f}, at lag {lag}."
        )
    return sentences


def check_dynamic(fit: FitRecord, *, prob: float = 0.95, seed: int = 0) -> DynamicCheck:
    observation = sequence_target(fit).observation
    sequence = observation.sequence
    of_histogram = vars(check(fit, prob=prob, seed=seed))
    pit = _pit(fit, observation.fine.tick, np.random.default_rng(seed))
    residual = ndtri(pit)
    series = {"residual": residual, "size": np.abs(residual)}
    series["increment_size"] = np.abs(sequence.increments)
    calibration = _calibration(fit, pit)
    correlation = _autocorrelation(series, sequence.follows)
    sentences = (*of_histogram["sentences"], *_sentences(calibration, correlation, fit.n))
    return DynamicCheck(
        **of_histogram | {"sentences": sentences},
        calibration=calibration,
        autocorrelation=correlation,
    )
