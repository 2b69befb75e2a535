"""The question that Hagiwara et al. did not ask: do patients still differ on sinus beats alone?"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.analyses.bands import IN_AF, TOO_LITTLE
from bayeshrv.studies import claims, figures
from bayeshrv.studies.hagiwara.groups import (
    BANDS,
    PARAMETERS,
    SETS,
    STRETCH,
    classify,
    standard_errors,
)
from bayeshrv.studies.run import Run

INDICES = {
    f"{index}_{band}": f"{title}, {name}"
    for index, title in (("inv_nu", "1/nu"), ("inv_alpha", "1/alpha"))
    for band, name in BANDS.items()
}
_HF = {index: title for index, title in INDICES.items() if index.endswith("_hf")}
ALL_BEATS, SINUS, MASKED = "all beats", "sinus beats", "sinus beats, controls masked alike"
_USUAL, _NEW = SETS["conventional"][0], SETS["t"][0] + SETS["GGD"][0]
_ON_SINUS = {name: f"{name}_sinus" for name in _USUAL + _NEW}
FEATURES = {
    "ectopic share": ["ectopic_share"],
    "indices on all beats": _NEW,
    "indices on sinus beats": [_ON_SINUS[name] for name in _NEW],
    "ectopic share and indices on all beats": ["ectopic_share", *_NEW],
    "conventional on all beats": _USUAL,
    "conventional on sinus beats": [_ON_SINUS[name] for name in _USUAL],
    "conventional on sinus beats and ectopic share": [
        *(_ON_SINUS[name] for name in _USUAL),
        "ectopic_share",
    ],
    "conventional and indices on sinus beats, and ectopic share": [
        *_ON_SINUS.values(),
        "ectopic_share",
    ],
}
SMALLEST_SHARE_PERCENT = 0.001  # about one interval in 18 h; a log axis has no place for zero


def _sinus_beats(recording: bh.Recording) -> dict[str, Any]:
    found = dict.fromkeys([*_ON_SINUS, "interpolated", "masked_share"], np.nan) | {"mask": None}
    return found | analyses.sinus_indices(recording)


def _masked_controls(recording: bh.Recording, mask: list[int]) -> dict[str, Any]:
    return dict(analyses.band_indices(analyses.lay_mask(recording, mask)))


def _on_ideal_clock(recording: bh.Recording, mask: list[int] | None = None) -> dict[str, float]:
    sinus = recording.clean() if mask is None else analyses.lay_mask(recording, mask)
    signal, found = bh.make_signal(sinus, "hf"), {}
    for index in _HF:
        name, model = PARAMETERS[index.removesuffix("_hf")]
        fit = bh.fit(signal, model, method="map", clock="ideal", warn=False)
        found[index] = fit.estimates()[name] if fit.converged else np.nan
    return found


def _controls_and_patients(part: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return part[part["group"] == "controls"], part[part["group"] == "patients"]


def _usable(run: Run, adults: pd.DataFrame) -> pd.DataFrame:
    """The records with enough sinus beats. Their indices on those have the suffix _sinus."""
    own = run.analyse("sinus", _sinus_beats, adults, **STRETCH)
    own = own.rename(columns={name: f"{name}_sinus" for name in adults})
    table = adults.join(own, how="inner")
    kinds = {IN_AF: IN_AF, TOO_LITTLE: TOO_LITTLE, "used": ""}
    counts = pd.DataFrame({title: table["left_out"] == why for title, why in kinds.items()})
    counts["used, with labels"] = counts["used"] & table["labelled"]
    run.table("Records left out, and used", counts.groupby(table["database"], sort=False).sum())
    for group, rows in counts.groupby(table["group"], sort=False):
        n = rows.sum()
        note = f"Left out: {n[IN_AF]} for {IN_AF}, {n[TOO_LITTLE]} with {TOO_LITTLE}."
        run.claim(
            claims.tally(f"records with enough sinus beats, {group}", rows["used"], note=note)
        )
    table = table[counts["used"]]
    shares = {
        "ectopic": "ectopic_share",
        "masked": "masked_share",
        "samples that bridge over 10 s": "interpolated_sinus",
    }
    medians = table.groupby("database", sort=False)[list(shares.values())].median()
    run.table("Median shares (%)", 100 * medians.set_axis(list(shares), axis="columns"))
    return table


def _parts(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Labels are the surer guide to the sinus beats, so those records also stand alone."""
    labelled, patient = table["labelled"].astype(bool), table["group"] == "patients"
    parts = {"all records": table}
    if (patient & labelled).any() and (patient & ~labelled).any():
        parts["labelled records"] = table[labelled]
        parts["model-labelled patients"] = table[~patient | ~labelled]
    return {name: part for name, part in parts.items() if part["group"].nunique() == 2}


def _under_patients_masks(
    run: Run, name: str, controls: pd.DataFrame, patients: pd.DataFrame, analysis: Callable
) -> pd.DataFrame:
    """Each control once, under a patient's mask. No mask is used twice before all have been."""
    order = np.random.default_rng(run.seed).permutation(len(patients))
    masks = patients["mask"].iloc[np.resize(order, len(controls))]
    work, options = f"masked-{name.replace(' ', '-')}", [{"mask": mask} for mask in masks]
    return run.analyse(work, analysis, controls, record_options=options, **STRETCH)


def _contrast(
    run: Run, what: str, patients: pd.DataFrame, controls: pd.DataFrame, indices: dict[str, str]
) -> pd.DataFrame:
    """Patients against controls in each index, with Holm's correction over them."""
    samples = {f"patients {k}": patients[k] for k in indices} | {k: controls[k] for k in indices}
    pairs = [(f"patients {k}", k) for k in indices]
    tests, rows = analyses.pairwise_tests(samples, "brunner-munzel", pairs).droplevel(0), {}
    for index, title in indices.items():
        auc, lower, upper = analyses.auc_interval(patients[index], controls[index])
        row = rows[title] = {"controls": controls[index].median()}
        row |= {"patients": patients[index].median(), "AUC": auc, "lower": lower, "upper": upper}
        row["p"] = tests["p_holm"][index]
        ours = (
            f"{row['patients']:.3f} against {row['controls']:.3f}, AUC {auc:.2f} ({lower:.2f} to "
            f"{upper:.2f}), p = {row['p']:.2g}"
        )
        quantity = f"median {title}, patients against controls, {what}"
        run.claim(
            claims.unpublished(quantity, np.nan if np.isnan(auc) else ours, tests["n"][index])
        )
    return pd.DataFrame(rows).T


def _on_sinus(records: pd.DataFrame) -> pd.DataFrame:
    return records[[_ON_SINUS[index] for index in INDICES]].set_axis(list(INDICES), axis="columns")


def _answer(name: str, contrasts: dict[str, pd.DataFrame]) -> str:
    def verdict(table: pd.DataFrame) -> str:
        higher = (table["p"] < claims.LEVEL) & (table["AUC"] > 0.5)
        return f"{higher.sum()} (AUC {table['AUC'].min():.2f} to {table['AUC'].max():.2f})"

    return (
        f"For {name}, patients are less Gaussian than controls in {verdict(contrasts[ALL_BEATS])} "
        f"of the {len(INDICES)} indices on all beats, in {verdict(contrasts[SINUS])} on sinus "
        f"beats alone, and in {verdict(contrasts[MASKED])} once the controls are masked alike."
    )


def _compare(run: Run, name: str, part: pd.DataFrame) -> None:
    controls, patients = _controls_and_patients(part)
    masked = _under_patients_masks(run, name, controls, patients, _masked_controls)
    sides = {
        ALL_BEATS: (patients, controls),
        SINUS: (_on_sinus(patients), _on_sinus(controls)),
        MASKED: (_on_sinus(patients), masked),
    }
    contrasts = {
        beats: _contrast(run, f"{beats}, {name}", *two, INDICES) for beats, two in sides.items()
    }
    run.table(f"Medians and AUC, {name}", pd.concat(contrasts, names=["beats", "index"]))
    if contrasts[SINUS]["p"].notna().all():
        run.finding(_answer(name, contrasts))
    for index, title in INDICES.items():
        shift = (masked[index] - controls[_ON_SINUS[index]]).dropna()
        quantity = f"change of a control's {title} under a patient's mask, median, {name}"
        note = f"Nine tenths are below {shift.quantile(0.9):+.3f}."
        run.claim(claims.unpublished(quantity, shift.median(), shift.size, note=note))
    for band, title in BANDS.items():
        index = f"inv_nu_{band}"
        samples = {
            "controls,\nall beats": controls[index],
            "patients,\nall beats": patients[index],
            "controls,\nsinus": controls[_ON_SINUS[index]],
            "controls,\nmasked": masked[index],
            "patients,\nsinus": patients[_ON_SINUS[index]],
        }
        caption = f"1/nu in {title} on all beats and on sinus beats, for {name}."
        file = f"sinus-{band}-{name.replace(' ', '-')}"
        label = f"1/nu, {title}"
        run.figure(file, caption, figures.with_plain_ticks, figures.boxes, samples, label, log="y")


def _ectopic_share(run: Run, name: str, part: pd.DataFrame) -> None:
    share, is_case, n = part["ectopic_share"], part["group"] == "patients", len(part)
    auc, lower, upper = analyses.auc_interval(share[is_case], share[~is_case])
    ours = (
        f"{100 * share[is_case].median():.2f} against {100 * share[~is_case].median():.2f}, AUC "
        f"{auc:.2f} ({lower:.2f} to {upper:.2f})"
    )
    quantity = f"median ectopic share (%), patients against controls, {name}"
    run.claim(claims.unpublished(quantity, np.nan if np.isnan(auc) else ours, n))
    for band, title in BANDS.items():
        for beats, suffix in ((ALL_BEATS, ""), (SINUS, "_sinus")):
            pairs = part[["ectopic_share", f"inv_nu_{band}{suffix}"]].dropna().rank()
            r, _, size = claims.pearson(*pairs.to_numpy().T)
            quantity = f"rank correlation of 1/nu, {title}, with the ectopic share, {beats}, {name}"
            run.claim(claims.unpublished(quantity, r, size))


def _ectopic_percent(records: pd.DataFrame) -> pd.Series:
    return (100 * records["ectopic_share"]).clip(lower=SMALLEST_SHARE_PERCENT)


def _classification(run: Run, name: str, part: pd.DataFrame) -> pd.Series:
    """Logistic regression alone, which takes seconds where the forest takes minutes."""
    features = part.dropna(subset=[column for own in FEATURES.values() for column in own])
    # The shares span four powers of ten, and a linear classifier would see only the largest.
    features = features.assign(ectopic_share=np.log(_ectopic_percent(features)))
    try:
        _, folds = classify(run, features, FEATURES, classifiers=["LR"])
    except bh.BayesHRVError as refusal:
        run.warn(str(refusal))
        return pd.Series(np.nan, list(FEATURES))
    errors = standard_errors(folds)
    for title, auc in folds.mean().items():
        note = f"Standard error {errors[title]:.3f}."
        run.claim(
            claims.unpublished(f"held-out AUC, {title}, {name}", auc, len(features), note=note)
        )
    return folds.mean()


def _ideal_clock(run: Run, parts: dict[str, pd.DataFrame]) -> None:
    run.section(
        "Sinus beats on the ideal clock",
        "Rounding the beat times adds noise to the HF band, which makes a steady heart look more "
        "Gaussian and so could hide a difference. Here that band is fitted for a clock of 1 ms. "
        "The jitter of a Holter's beat detector is not removed. Holm's correction is over the two "
        "indices.",
    )
    ideal = run.analyse("sinus-ideal", _on_ideal_clock, parts["all records"], **STRETCH)
    run.add_methods(
        "The HF band of the sinus beats was also deconvolved to an ideal clock of 1 ms."
    )
    for name, part in parts.items():
        controls, patients = _controls_and_patients(part)
        own = {"controls": ideal.reindex(controls.index), "patients": ideal.reindex(patients.index)}
        masked = _under_patients_masks(run, f"ideal {name}", controls, patients, _on_ideal_clock)
        for beats, others in ((SINUS, own["controls"]), (MASKED, masked)):
            _contrast(run, f"{beats}, ideal clock, {name}", own["patients"], others, _HF)
        for group, found in own.items():
            change = (found["inv_nu_hf"] - part["inv_nu_hf_sinus"]).dropna()
            quantity = f"change of 1/nu, HF, on the ideal clock, median of {group}, {name}"
            run.claim(claims.unpublished(quantity, change.median(), change.size))


def arrange(run: Run, table: pd.DataFrame) -> None:
    adults = table[table["group"] != "infants"]
    run.section(
        "Sinus beats alone",
        "The paper's fences let most ectopic beats through. Here the same indices come from sinus "
        "intervals only: by a record's labels where it has some, and otherwise model-labelled. "
        "Atrial fibrillation is masked too, and a record needs half of its intervals left. The "
        "rows on all beats use those same records.",
        "Masking leaves holes that are bridged by straight lines, which may itself move the "
        "indices. So each control is also measured with a patient's mask laid on it. The AUC is "
        "the chance that a patient's value exceeds a control's, with its 95 % interval. The tests "
        "are Brunner and Munzel's, with Holm's correction over the four indices.",
    )
    if adults["group"].nunique() < 2:
        run.warn("Sinus beats are not compared, because that needs both controls and patients.")
        return
    parts = _parts(_usable(run, adults))
    run.add_methods(
        "The indices were also computed on sinus beats alone, as judged by a record's beat labels "
        "where it has them, and otherwise by a hidden Markov model of the beats."
    )
    for name, part in parts.items():
        _compare(run, name, part)
    if not parts:
        run.warn("Sinus beats are not compared, because one group has no record with enough.")
        return
    run.section(
        "The ectopic share as a feature",
        "The share of intervals that touch an ectopic beat. The held-out AUC is that of logistic "
        "regression in the paper's nested folds, which takes the logarithm of the share.",
    )
    for name, part in parts.items():
        _ectopic_share(run, name, part)
    held_out = {name: _classification(run, name, part) for name, part in parts.items()}
    run.table("Held-out AUC", pd.DataFrame(held_out).dropna(how="all").rename_axis("features"))
    by_group = {
        group: (_ectopic_percent(rows), rows["inv_nu_hf"])
        for group, rows in parts["all records"].groupby("group", sort=False)
    }
    run.figure(
        "ectopic-share",
        "1/nu in HF on all beats, against the ectopic share. A share of zero is drawn at the left.",
        figures.with_plain_ticks,
        figures.scatters,
        by_group,
        "Ectopic intervals (%)",
        "1/nu, HF, all beats",
        log="xy",
    )
    _ideal_clock(run, parts)
