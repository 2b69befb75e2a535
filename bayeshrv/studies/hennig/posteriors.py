"""Hennig et al., the Bayesian answer: gamma in the population, and the multimodal records."""

from typing import Any

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv.analyses.fibrillation import cdf_gap
from bayeshrv.reporting import methods
from bayeshrv.studies import claims, figures
from bayeshrv.studies.run import Run

GOOD_GAP = 0.05
MODELS = ("exgaussian", "exgaussian-mixture")


def arrange(run: Run, af: pd.DataFrame) -> None:
    run.section(
        "The Bayesian answer",
        "The ex-Gaussian is fitted to the whole density, with one Gaussian mode and with two.",
    )
    cohort = run.cohort("posteriors", af, MODELS, rhythm="AFIB")
    run.used(methods.fitting("mcmc"), methods.RANKING)
    gamma = cohort.dataset["estimate"].sel(parameter="gamma").to_pandas()
    for model in MODELS:
        result = run.groups(cohort, "gamma", model)
        if result:
            row = result.groups.loc["AF"]
            spread = f"95 % of new patients: {row['new_lower']:.1f} to {row['new_upper']:.1f} Hz."
            own, answer = result.records["own"], claims.posterior(result, "AF")
            more: dict[str, Any] = {"bayesian": answer, "note": spread}
            run.claim(
                claims.mean("gamma from the posterior (Hz), mean", own, 5.4, 2.1, 125, 0.05, **more)
                if model == MODELS[0]
                else claims.unpublished(
                    "gamma under two modes (Hz), median", own.median(), own.size, **more
                )
            )
            run.find(
                f"By the {model} model, the population's mean gamma is {row['estimate']:.1f} Hz. "
                f"{spread}"
            )
            run.figure(
                f"population-{model}",
                f"Gamma in the population, by the {model} model.",
                bh.plots.plot_records,
                result,
            )
    estimators = gamma.assign(tail=af["gamma_hz"], spectrum=af["gamma_spectrum_hz"])
    run.table(
        "Rank correlations between the estimates of gamma",
        estimators.corr("spearman").rename_axis("estimator"),
    )
    for across, others in (("tail", ["spectrum"]), ("spectrum", list(MODELS))):
        pairs = {name: (estimators[across], estimators[name]) for name in others}
        run.figure(
            f"gamma-against-{across}",
            "Figure 5b: one estimate of gamma against others.",
            figures.points,
            pairs,
            f"gamma from the {across} (Hz)",
            "gamma (Hz)",
            log="xy" * (across == "spectrum"),  # a second mode can leave no tail, and a huge gamma
        )

    _shapes(run, af, cohort)


def _shapes(run: Run, af: pd.DataFrame, cohort: bh.Cohort) -> None:
    scores = cohort.dataset.sel(model=MODELS[0])["distinguishable"].to_series().dropna()
    fits = {(path, m): cohort.load_fit(path, m) for path in scores.index for m in MODELS}
    laws = {key: np.exp(fit.point_log_bin_probability()) for key, fit in fits.items()}
    for shape, paths in (
        ("unimodal", af.index[af["unimodal"]]),
        ("multimodal", af.index[~af["unimodal"]]),
    ):
        paths = paths.intersection(scores.index)
        for model in MODELS:
            gaps = pd.Series(
                [cdf_gap(fits[p, model].histogram, laws[p, model]) for p in paths], dtype=float
            )
            clear = f"clearly better by LOO in {scores[paths].sum():.0f} of {paths.size}"
            run.claim(
                claims.unpublished(
                    f"{shape} records that {model} describes",
                    f"{(gaps < GOOD_GAP).sum()} of {paths.size}",
                    paths.size,
                    bayesian=clear if model == MODELS[1] else "",
                    note=f"Distribution function within {GOOD_GAP} of the data's; median gap "
                    f"{gaps.median():.3f}.",
                )
            )
        if shape == "multimodal" and paths.size:
            path = paths[gaps.argsort()[paths.size // 2]]
            caption = f"Multimodal record {af['name'][path]}, at the mixture's median gap."
            run.figure(
                "multimodal",
                caption,
                figures.densities,
                fits[path, MODELS[0]].histogram,
                {m: laws[path, m] for m in MODELS},
                log=False,
            )
