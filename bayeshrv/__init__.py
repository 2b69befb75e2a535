"""Bayesian models of heartbeat (RR) interval distributions. A research tool, not a medical device.

Names load on first use, so that reading a file does not pay for importing PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeshrv._cache_folder import ensure_cache_folder
from bayeshrv._version import __version__
from bayeshrv.errors import BayesHRVError, BayesHRVWarning

if TYPE_CHECKING:
    from bayeshrv import analyses, plots, simulate
    from bayeshrv.families.exgaussian.estimators import af_estimates
    from bayeshrv.families.mixture.greedy_em import greedy_em
    from bayeshrv.indices.summary import hrv_summary
    from bayeshrv.families.scale_mixture.rmssd import rmssd_mixture
    from bayeshrv.cohort.batch import batch
    from bayeshrv.hierarchy.record import GroupComparison
    from bayeshrv.cohort.folder import Cohort, load_cohort
    from bayeshrv.cohort.groups import groups
    from bayeshrv.distributions import GeneralizedGaussian, Stable
    from bayeshrv.inference.ranking import compare
    from bayeshrv.results.fit import fit
    from bayeshrv.inference.latent import build_latent_model, latent_variance
    from bayeshrv.results.pymc_model import build_model, prior_predictive
    from bayeshrv.inference.record import Fit
    from bayeshrv.results.storage import load
    from bayeshrv.results.windows import fit_windows
    from bayeshrv.io import download, read
    from bayeshrv.io.beats import classify_beats
    from bayeshrv.recording import Recording
    from bayeshrv.results.report import report
    from bayeshrv.signals import Signal, make_histogram, make_signal
    from bayeshrv.studies import reproduce

ensure_cache_folder()

_HOMES = {
    "Cohort": "cohort.folder",
    "Fit": "inference.record",
    "GeneralizedGaussian": "distributions",
    "GroupComparison": "hierarchy.record",
    "Recording": "recording",
    "Signal": "signals",
    "Stable": "distributions",
    "af_estimates": "families.exgaussian.estimators",
    "batch": "cohort.batch",
    "build_latent_model": "inference.latent",
    "build_model": "results.pymc_model",
    "classify_beats": "io.beats",
    "compare": "inference.ranking",
    "download": "io",
    "fit": "results.fit",
    "fit_windows": "results.windows",
    "greedy_em": "families.mixture.greedy_em",
    "groups": "cohort.groups",
    "hrv_summary": "indices.summary",
    "latent_variance": "inference.latent",
    "load": "results.storage",
    "load_cohort": "cohort.folder",
    "make_histogram": "signals",
    "make_signal": "signals",
    "prior_predictive": "results.pymc_model",
    "read": "io",
    "report": "results.report",
    "reproduce": "studies",
    "rmssd_mixture": "families.scale_mixture.rmssd",
}

__all__ = [
    "BayesHRVError", "BayesHRVWarning", "Cohort", "Fit", "GeneralizedGaussian", "GroupComparison",
    "Recording", "Signal", "Stable", "__version__", "af_estimates", "analyses", "batch",
    "build_latent_model", "build_model", "classify_beats", "compare", "download", "fit",
    "fit_windows", "greedy_em", "groups", "hrv_summary", "latent_variance", "load", "load_cohort",
    "make_histogram", "make_signal", "plots", "prior_predictive", "read", "report", "reproduce",
    "rmssd_mixture", "simulate",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
