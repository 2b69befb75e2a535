"""Hennig et al., the Bayesian answer: gamma in the population, and the multimodal records."""

from typing import Any

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv.analyses.fibrillation import cdf_gap
from bayeshrv.reporting import methods
from bayeshrv.studies import claims, figures
from bayeshrv.studies.run import Run

GOOD_GAP = 0.05  # the largest Kolmogorov-Smirnov distance of a good fit
ONE_MODE, TWO_MODES = MODELS = ("exgaussian", "exgaussian-mixture")


def _population(run: Run, model: str, result: bh.GroupComparison) -> None:
    row, own = result.groups.loc["AF"], result.records["own"]
    spread = f"95 % of new patients: {row['new_lower']:.1f} to {row['new_upper']:.1f} Hz."
    more: dict[str, Any] = {"bayesian": claims.posterior(result, "AF"), "note": spread}
    if model == ONE_MODE:
        quantity = "gamma from the posterior (Hz), mean"
        run.claim(claims.mean(quantity, own, 5.4, 2.1, 125, 0.05, **more))
    else:
        quantity = "gamma under two modes (Hz), median"
        run.claim(claims.unpublished(quantity, own.median(), own.size, **more))
    run.finding(
        f"By the {model} model, the population's mean gamma is {row['estimate']:.1f} Hz. {spread}"
    )
    caption = f"Gamma in the population, by the {model} model."
    run.figure(f"population-{model}", caption, bh.plots.plot_records, result)


def _ks_distance(fit: bh.Fit) -> float:
    return cdf_gap(fit.histogram, np.exp(fit.point_log_bin_probability()))


def _shapes(run: Run, af: pd.DataFrame, cohort: bh.Cohort) -> None:
    worse = cohort.dataset.sel(model=ONE_MODE)["distinguishable"].to_series().dropna()
    fits = {path: {m: cohort.load_fit(path, m) for m in MODELS} for path in worse.index}
    for shape, has_shape in (("unimodal", af["unimodal"]), ("multimodal", ~af["unimodal"])):
        paths = af.index[has_shape].intersection(worse.index)
        clear = f"clearly better by LOO in {worse[paths].sum():.0f} of {paths.size}"
        for model, answer in ((ONE_MODE, ""), (TWO_MODES, clear)):
            gaps = pd.Series([_ks_distance(fits[path][model]) for path in paths], dtype=float)
            quantity = f"{shape} records that {model} describes"
            note = (
                f"Distribution function within {GOOD_GAP} of the data's; median gap "
                f"{gaps.median():.3f}."
            )
            run.claim(claims.tally(quantity, gaps < GOOD_GAP, bayesian=answer, note=note))
        if shape == "multimodal" and paths.size:
            path = paths[gaps.argsort()[paths.size // 2]]
            caption = f"Multimodal record {af['name'][path]}, at the mixture's median gap."
            run.figure("multimodal", caption, figures.fitted_densities, fits[path], log=False)


def arrange(run: Run, af: pd.DataFrame) -> None:
    run.section(
        "The Bayesian answer",
        "The ex-Gaussian is fitted to the whole density, with one Gaussian mode and with two.",
    )
    cohort = run.cohort("posteriors", af, MODELS, rhythm="AFIB")
    run.add_methods(methods.fitting("mcmc"), methods.RANKING)
    for model in MODELS:
        if result := run.groups(cohort, "gamma", model):
            _population(run, model, result)
    gamma = cohort.dataset["estimate"].sel(parameter="gamma").to_pandas()
    estimators = gamma.assign(tail=af["gamma_hz"], spectrum=af["gamma_spectrum_hz"])
    correlations = estimators.corr("spearman").rename_axis("estimator")
    run.table("Rank correlations between the estimates of gamma", correlations)
    # A second mode can leave no tail, and so a huge gamma, which needs log axes.
    for across, others, log in (("tail", ["spectrum"], ""), ("spectrum", list(MODELS), "xy")):
        pairs = {name: (estimators[across], estimators[name]) for name in others}
        file, caption = (
            f"gamma-against-{across}",
            "Figure 5b: one estimate of gamma against others.",
        )
        labels = f"gamma from the {across} (Hz)", "gamma (Hz)"
        run.figure(file, caption, figures.against_identity, pairs, *labels, log=log)
    _shapes(run, af, cohort)
