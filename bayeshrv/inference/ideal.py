"""The posterior of a family on the ideal clock, from a recording on a coarse one.

The likelihood is the family's own, on estimates of the fine data; see `observation.ideal`. These
targets add the uncertainty of those estimates, as `ClockErrors`.

Counts: the mode is a smooth function of the recorded counts, so the delta method gives its sampling
covariance, and the deconvolution's posterior covariance gives the missing-data part.
A sequence: the estimate is the mean of the modes of m imputations, and the missing-data part is
(1 + 1/m) times their sample covariance (Rubin 1987), widened from a Gaussian to Student's t.
"""

from typing import NoReturn

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Family
from bayeshrv.inference.dependence import at_least, t_correction
from bayeshrv.inference.dynamic.target import SequenceTarget
from bayeshrv.inference.mode import derivative, newton_ascent, positive_inverse
from bayeshrv.inference.priors import Priors
from bayeshrv.inference.target import ClockErrors, Target
from bayeshrv.observation.base import Source
from bayeshrv.observation.ideal import DeconvolvedCounts, ImputedIntervals
from bayeshrv.signals import Histogram

_WEAKLY_IDENTIFIED, _UNIDENTIFIED = 0.45, 0.2  # of `signal_to_noise`
_VAGUE_SD = 0.8  # an SD on the link scale: a factor of 5 either way in a scale, and any tail
# All imputations share their model's error. Its SD is taken as this share of the correction, which
# is about what the real records of benchmarks/clock.py show.
_MODEL_ERROR, _MODEL_ERROR_OF_TAIL = 0.2, 0.45


def _unidentified_variance(target: Target) -> np.ndarray:
    """An extra variance for every coordinate but a location, at a low signal-to-noise ratio.

    The kernel assumes that an RR interval's phase within a tick is uniform. In a very steady heart
    it is not. Neither the delta method nor the imputations show that error.
    """
    share = np.interp(
        target.observation.signal_to_noise, [_UNIDENTIFIED, _WEAKLY_IDENTIFIED], [1.0, 0.0]
    )
    return np.diag(np.where(target.is_location, 0.0, (share * _VAGUE_SD) ** 2))


class DeconvolvedTarget(Target):
    """Its density is that of the expected fine counts, and it predicts the recorded ones."""

    observation: DeconvolvedCounts

    def _in_cells(self, eta: np.ndarray) -> np.ndarray:
        edges, counts, *_ = self.observation.deconvolution
        return np.where(counts > 0, super().log_bin_probability(eta, edges)[0], 0.0)

    def terms(self, eta: np.ndarray) -> np.ndarray:
        """What one more value in each recorded bin adds, through the deconvolution."""
        return self.observation.deconvolution.jacobian @ self._in_cells(eta)

    @property
    def term_counts(self) -> np.ndarray:
        return self.observation.by_stratum

    def clock_errors(self, mode: np.ndarray, inverse: np.ndarray) -> ClockErrors:
        """By the delta method."""
        found, counts = self.observation.deconvolution, self.term_counts.sum(axis=0)
        by_cell = derivative(self._in_cells, mode, self).T @ inverse
        by_bin, hidden = found.jacobian @ by_cell, found.prior_error @ by_cell
        by_bin -= counts @ by_bin / counts.sum()
        sampling = at_least(inverse, (by_bin.T * counts) @ by_bin)
        return ClockErrors(mode, sampling, hidden.T @ hidden + _unidentified_variance(self))

    def log_bin_probability(self, eta: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
        edges = np.array(self.histogram.edges if edges is None else edges, dtype=float)
        rounding, total = self.observation.rounding, np.array(-np.inf)
        for error, weight in zip(*rounding.quadrature(), strict=True):
            each = super().log_bin_probability(eta, rounding.shifted(edges, error) / rounding.unit)
            total = np.logaddexp(total, np.log(weight) + np.nan_to_num(each, nan=-np.inf))
        return total


class ImputedTarget(SequenceTarget):
    """Its density is that of the first imputation."""

    observation: ImputedIntervals

    def clock_errors(self, mode: np.ndarray, inverse: np.ndarray) -> ClockErrors:
        """By Rubin's (1987) rules, with an allowance for the error of the imputation model."""
        recorded = SequenceTarget(self.observation.recorded, self.priors, self.components)
        targets = [recorded, *(self._with(sequence=one) for one in self.observation.others)]
        curvature = positive_inverse(inverse)
        uncorrected, *others = (newton_ascent(one, mode, curvature).point for one in targets)
        modes, m = np.array([mode, *others]), len(others) + 1
        between = (1 + 1 / m) * t_correction(m - 1) * np.cov(modes.T)
        shares = np.full(mode.size, _MODEL_ERROR)
        shares[self.coordinate("inv_nu")] = _MODEL_ERROR_OF_TAIL
        of_model = np.diag((shares * (modes.mean(axis=0) - uncorrected)) ** 2)
        return ClockErrors(
            modes.mean(axis=0), inverse, between + of_model + _unidentified_variance(self)
        )

    def block_scores(self, eta: np.ndarray, blocks: np.ndarray) -> NoReturn:
        raise BayesHRVError(
            "On the ideal clock, dynamic forecasts imputed beats, which depend on the beats after "
            "them, so its score would flatter it. Compare fits on the recorded clock."
        )


def ideal_target(
    family: Family,
    priors: Priors,
    histogram: Histogram,
    components: int,
    source: Source,
    *,
    rough: bool = False,
) -> Target:
    form = ImputedIntervals if family.uses_past else DeconvolvedCounts
    observation = (form.roughly if rough else form.of)(family, histogram, source)
    kind = DeconvolvedTarget if observation.sequence is None else ImputedTarget
    return kind(observation, priors, components)
