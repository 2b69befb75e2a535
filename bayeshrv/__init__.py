"""Bayesian models of heartbeat (RR) interval distributions. A research tool, not a medical device.

Names load on first use, so that reading a file does not pay for importing PyMC.
"""

from functools import partial
from typing import TYPE_CHECKING

from bayeshrv._cache_folder import ensure_cache_folder
from bayeshrv._lazy import load_name
from bayeshrv._version import __version__
from bayeshrv.errors import BayesHRVError, BayesHRVWarning

if TYPE_CHECKING:
    from bayeshrv import analyses as analyses
    from bayeshrv import families as families
    from bayeshrv import plots as plots
    from bayeshrv import simulate as simulate
    from bayeshrv.cohort.batch import batch as batch
    from bayeshrv.cohort.folder import Cohort as Cohort
    from bayeshrv.cohort.folder import load_cohort as load_cohort
    from bayeshrv.cohort.groups import build_group_model as build_group_model
    from bayeshrv.cohort.groups import groups as groups
    from bayeshrv.cohort.groups import groups_table as groups_table
    from bayeshrv.cohort.plan import plan as plan
    from bayeshrv.cohort.regress import regress as regress
    from bayeshrv.conventional.beats import classify_beats as classify_beats
    from bayeshrv.conventional.table import hrv_summary as hrv_summary
    from bayeshrv.conventional.table import indices as indices
    from bayeshrv.distributions import GeneralizedGaussian as GeneralizedGaussian
    from bayeshrv.distributions import Stable as Stable
    from bayeshrv.families.base import Family as Family
    from bayeshrv.families.exgaussian.estimators import af_estimates as af_estimates
    from bayeshrv.families.mixture.greedy_em import greedy_em as greedy_em
    from bayeshrv.families.registry import register_family as register_family
    from bayeshrv.families.scale_mixture.rmssd import rmssd_mixture as rmssd_mixture
    from bayeshrv.inference.correction import allow_for_dependence as allow_for_dependence
    from bayeshrv.inference.latent import build_latent_model as build_latent_model
    from bayeshrv.inference.latent import latent_variance as latent_variance
    from bayeshrv.io import download as download
    from bayeshrv.io import read as read
    from bayeshrv.observation.observe import observe as observe
    from bayeshrv.recording import Recording as Recording
    from bayeshrv.regression.loo import compare_formulas as compare_formulas
    from bayeshrv.results.compare import compare as compare
    from bayeshrv.results.contract import check_family as check_family
    from bayeshrv.results.fit import fit as fit
    from bayeshrv.results.fit_result import DynamicFit as DynamicFit
    from bayeshrv.results.fit_result import Fit as Fit
    from bayeshrv.results.fit_result import load as load
    from bayeshrv.results.group_result import GroupComparison as GroupComparison
    from bayeshrv.results.paper import paper_table as paper_table
    from bayeshrv.results.plan_result import Plan as Plan
    from bayeshrv.results.pymc_model import build_model as build_model
    from bayeshrv.results.pymc_model import prior_predictive as prior_predictive
    from bayeshrv.results.regression_result import Regression as Regression
    from bayeshrv.results.report import report as report
    from bayeshrv.results.windows import fit_windows as fit_windows
    from bayeshrv.signals import Signal as Signal
    from bayeshrv.signals import make_histogram as make_histogram
    from bayeshrv.signals import make_signal as make_signal
    from bayeshrv.studies.reproduction import reproduce as reproduce

ensure_cache_folder()

_HOMES = {
    "Cohort": "cohort.folder",
    "DynamicFit": "results.fit_result",
    "Family": "families.base",
    "Fit": "results.fit_result",
    "GeneralizedGaussian": "distributions",
    "GroupComparison": "results.group_result",
    "Plan": "results.plan_result",
    "Recording": "recording",
    "Regression": "results.regression_result",
    "Signal": "signals",
    "Stable": "distributions",
    "af_estimates": "families.exgaussian.estimators",
    "allow_for_dependence": "inference.correction",
    "analyses": None,
    "batch": "cohort.batch",
    "build_group_model": "cohort.groups",
    "build_latent_model": "inference.latent",
    "build_model": "results.pymc_model",
    "check_family": "results.contract",
    "classify_beats": "conventional.beats",
    "compare": "results.compare",
    "compare_formulas": "regression.loo",
    "download": "io",
    "families": None,
    "fit": "results.fit",
    "fit_windows": "results.windows",
    "greedy_em": "families.mixture.greedy_em",
    "groups": "cohort.groups",
    "groups_table": "cohort.groups",
    "hrv_summary": "conventional.table",
    "indices": "conventional.table",
    "latent_variance": "inference.latent",
    "load": "results.fit_result",
    "load_cohort": "cohort.folder",
    "make_histogram": "signals",
    "make_signal": "signals",
    "observe": "observation.observe",
    "paper_table": "results.paper",
    "plan": "cohort.plan",
    "plots": None,
    "prior_predictive": "results.pymc_model",
    "read": "io",
    "register_family": "families.registry",
    "regress": "cohort.regress",
    "report": "results.report",
    "reproduce": "studies.reproduction",
    "rmssd_mixture": "families.scale_mixture.rmssd",
    "simulate": None,
}
__all__ = ["BayesHRVError", "BayesHRVWarning", "__version__", *_HOMES]
__getattr__ = partial(load_name, __name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
