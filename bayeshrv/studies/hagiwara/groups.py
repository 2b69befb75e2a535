"""Hagiwara et al., second half: the three groups, the correlations and the classification."""

from typing import Any

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.studies import claims, figures
from bayeshrv.studies.run import Run

STRETCH: dict[str, Any] = {"start": "5min", "duration": "18h"}
BANDS = {"lf": "LF", "hf": "HF"}
SIZES = {"controls": 67, "infants": 65, "patients": 146}
INDICES = {
    "inv_nu": "1/nu",
    "inv_alpha": "1/alpha",
    "sigma_t": "sigma (t)",
    "sigma_ggd": "sigma (GGD)",
}
# Each index as a model's parameter.
PARAMETERS = {
    "inv_nu": ("inv_nu", "student-t"),
    "inv_alpha": ("inv_alpha", "ggd"),
    "sigma_t": ("sigma", "student-t"),
    "sigma_ggd": ("sigma", "ggd"),
}
PAIRS = (("patients", "controls"), ("infants", "controls"), ("patients", "infants"))
_T = ["inv_nu_lf", "inv_nu_hf", "sigma_t_lf", "sigma_t_hf"]
_GGD = ["inv_alpha_lf", "inv_alpha_hf", "sigma_ggd_lf", "sigma_ggd_hf"]
# Table 2: each conventional index against the Student-t's four.
CORRELATIONS = {
    "mean_rr_ms": (-0.090, -0.128, 0.056, 0.068),
    "sd_rr_ms": (0.474, 0.498, -0.440, -0.448),
    "lf_hf": (-0.285, -0.372, 0.298, 0.372),
}
_USUAL = list(CORRELATIONS)
# Table 3: the features, and the AUC of LDA, LR, SVM and RF, and their mean.
SETS = {
    "conventional": (_USUAL, (0.717, 0.715, 0.845, 0.853, 0.782)),
    "t": (_T, (0.664, 0.633, 0.628, 0.625, 0.637)),
    "GGD": (_GGD, (0.676, 0.628, 0.615, 0.621, 0.635)),
    "conventional and t": (_USUAL + _T, (0.791, 0.774, 0.869, 0.868, 0.825)),
    "conventional and GGD": (_USUAL + _GGD, (0.789, 0.764, 0.855, 0.866, 0.818)),
    "all": (_USUAL + _T + _GGD, (0.797, 0.821, 0.860, 0.862, 0.835)),
}


def _expected(index: str, band: str, pair: tuple[str, str]) -> str:
    if pair == ("patients", "infants"):
        return "different"
    if pair == ("infants", "controls") and band == "lf":
        return "no difference"
    return "lower" if index.startswith("sigma") else "higher"


def _groups(run: Run, table: pd.DataFrame, cohorts: dict[str, bh.Cohort], suffix: str) -> None:
    run.section(
        f"Three groups{suffix}",
        "The tests are Brunner and Munzel's, with Holm's correction; their differences are of "
        "medians. The hierarchical model's are of means.",
    )
    medians = {}
    for band, name in BANDS.items():
        cohort = cohorts[band].regroup(table["group"].to_dict())
        for index, title in INDICES.items():
            samples = {g: table.loc[table["group"] == g, f"{index}_{band}"] for g in SIZES}
            result = run.groups(cohort, *PARAMETERS[index])
            medians[f"{title}, {name}"] = {g: values.median() for g, values in samples.items()}
            for group, values in samples.items():
                if index.startswith("inv") and (group == "patients" or not suffix):
                    quantity = f"median {title}, {name}, {group}{suffix}"
                    run.claim(claims.unpublished(quantity, values.median(), values.size))
            for (a, b), row in analyses.pairwise_tests(samples, "brunner-munzel", PAIRS).iterrows():
                if a == "patients" or not suffix:
                    quantity = f"{title}, {name}, {a} minus {b}{suffix}"
                    expected, answer = (
                        _expected(index, band, (a, b)),
                        claims.posterior(result, a, b),
                    )
                    run.claim(claims.tested(quantity, expected, row, bayesian=answer))
            if not suffix:
                noisy, patients = table["database"] == "shareedb", samples.pop("patients")
                samples |= {"heart failure": patients[~noisy], "shareedb": patients[noisy]}
                caption = f"Figure 7: {title} in {name}, with the patients in their two parts."
                run.figure(f"{index}-{band}", caption, figures.boxes, samples, f"{title}, {name}")
    run.table("Medians", pd.DataFrame(medians).T.rename_axis("index"))


def _correlations(run: Run, adults: pd.DataFrame) -> None:
    run.section("Correlations", "Table 2: Pearson's correlations over controls and patients.")
    for usual, published in CORRELATIONS.items():
        for index, r in zip(_T, published, strict=True):
            run.claim(
                claims.correlation(f"r, {usual} with {index}", adults[usual], adults[index], r, 213)
            )


def _search_size(run: Run) -> dict[str, int]:
    """A default joins the run's options, so that the report's settings name it."""
    defaults = {"search": 10, "repeats": 2}
    return {name: run.options.setdefault(name, size) for name, size in defaults.items()}


def classify(
    run: Run, adults: pd.DataFrame, sets: dict[str, list[str]], **more: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Patients against controls: all the AUCs, and each set's mean by repeat and fold."""
    is_case, out = adults["group"] == "patients", run.out / "work" / "classification"
    scores = analyses.classify(adults, is_case, sets, out, **_search_size(run) | run.shared | more)
    return scores, scores.pivot_table("auc", ["repeat", "fold"], "set", sort=False)


def standard_errors(folds: pd.DataFrame) -> pd.Series:
    """From the test folds of one repeat, since repeats use the same records."""
    return folds.groupby("repeat").sem().mean()


def _classification(run: Run, adults: pd.DataFrame, suffix: str) -> None:
    size = _search_size(run)
    run.section(
        f"Classification{suffix}",
        f"Controls against patients, by a random search over {size['search']} settings, repeated "
        f"{size['repeats']} time(s). The paper's is 500 by 10. An AUC or a gain agrees if it lies "
        "within two standard errors, which come from the five test folds.",
    )
    sets = {title: columns for title, (columns, _) in SETS.items()}
    paper_means = {title: aucs[-1] for title, (_, aucs) in SETS.items()}
    complete = adults.dropna(subset=sets["all"])
    if len(complete) < len(adults):
        run.warn(f"{len(adults) - len(complete)} record(s) lack an index, and are not classified.")
    try:
        scores, folds = classify(run, complete, sets)
    except bh.BayesHRVError as refusal:
        run.warn(str(refusal))
        for title, published in paper_means.items():
            run.claim(claims.untestable(f"AUC, {title}{suffix}", published, str(refusal)))
        return
    folds["gain"], n = folds["all"] - folds["conventional"], len(complete)
    errors = standard_errors(folds)
    for title, published in (paper_means | {"gain": 0.053}).items():
        ours, error = folds[title].mean(), errors[title]
        quantity = "gain in AUC from both sets of indices" if title == "gain" else f"AUC, {title}"
        holds, note = abs(ours - published) <= 2 * error, f"Standard error {error:.3f}."
        run.claim(claims.statement(quantity + suffix, published, ours, n, holds, note=note))
    means = scores.pivot_table("auc", "set", "classifier", sort=False)
    better = int((means.loc["all"] > means.loc["conventional"]).sum())
    quantity = f"classifiers that gain{suffix}"
    run.claim(claims.statement(quantity, "4 of 4", f"{better} of 4", n, better == 4))
    run.finding(
        f"The mean AUC{suffix} is {folds['conventional'].mean():.3f} on the conventional indices "
        f"and {folds['all'].mean():.3f} with both sets of new ones, a gain of "
        f"{folds['gain'].mean():+.3f} (standard error {errors['gain']:.3f}). The paper's gain is "
        "+0.053."
    )
    means["mean"] = means.mean(axis=1)
    paper = np.array([published for _, published in SETS.values()])
    cells = means.map("{:.3f}".format) + np.char.mod(" (%.3f)", paper)
    run.table("Table 3: our AUC, and the paper's in brackets", cells)


def arrange(run: Run, table: pd.DataFrame) -> None:
    settings = {"method": "map", **STRETCH}
    cohorts = {b: run.cohort(b, table, ["student-t", "ggd"], signal=b, **settings) for b in BANDS}
    parts = {"": table}
    if (table["database"] == "shareedb").any():
        parts[", without shareedb"] = table[table["database"] != "shareedb"]
    for suffix, part in parts.items():
        _groups(run, part, cohorts, suffix)
    _correlations(run, table[table["group"] != "infants"])
    for suffix, part in parts.items():
        _classification(run, part[part["group"] != "infants"], suffix)
