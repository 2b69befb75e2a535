"""The four papers' analyses, for any recording or cohort. docs/analyses.md shows their use."""

from bayeshrv.analyses.bands import (
    band_indices,
    ectopic_sensitivity,
    l2_by_length,
    lay_mask,
    screen,
    sinus_indices,
)
from bayeshrv.analyses.classification import classify
from bayeshrv.analyses.fibrillation import gamma_through_the_day, tail_summary
from bayeshrv.analyses.heart_rate import mixture_spectra, ranked_components
from bayeshrv.analyses.increments import estimation_errors, segment_alphas, surrogate_alpha
from bayeshrv.analyses.records import each_record
from bayeshrv.analyses.significance import auc_interval, pairwise_tests

__all__ = [
    "auc_interval", "band_indices", "classify", "each_record", "ectopic_sensitivity",
    "estimation_errors", "gamma_through_the_day", "l2_by_length", "lay_mask", "mixture_spectra",
    "pairwise_tests", "ranked_components", "screen", "segment_alphas", "sinus_indices",
    "surrogate_alpha", "tail_summary",
]  # fmt: skip
