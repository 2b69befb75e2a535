"""The question of the sinus beats again, for the HF band without the recorders' rounding."""

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.studies import claims
from bayeshrv.studies.hagiwara.groups import PARAMETERS, STRETCH
from bayeshrv.studies.hagiwara.sinus import INDICES, MASKED, SINUS, contrast, mask_controls
from bayeshrv.studies.run import Run

_HF = {index: title for index, title in INDICES.items() if index.endswith("_hf")}


def _on_ideal_clock(recording: bh.Recording, mask: list[int] | None = None) -> dict[str, float]:
    sinus = recording.clean() if mask is None else analyses.lay_mask(recording, mask)
    signal, found = bh.make_signal(sinus, "hf"), {}
    for index in _HF:
        name, model = PARAMETERS[index.removesuffix("_hf")]
        fit = bh.fit(signal, model, method="map", clock="ideal", warn=False)
        found[index] = fit.estimates()[name] if fit.converged else np.nan
    return found


def arrange(run: Run, parts: dict[str, pd.DataFrame]) -> None:
    """`parts` are the sets of records that `sinus.arrange` compared."""
    run.section(
        "Sinus beats on the ideal clock",
        "Rounding the beat times adds noise to the HF band, which makes a steady heart look more "
        "Gaussian and so could hide a difference. Here that band is fitted for a clock of 1 ms. "
        "The jitter of a Holter's beat detector is not removed. Holm's correction is over the two "
        "indices.",
    )
    records = parts["all records"]
    ideal = run.each("sinus-ideal", _on_ideal_clock, records[[*run.records, "group"]], **STRETCH)
    run.used("The HF band of the sinus beats was also deconvolved to an ideal clock of 1 ms.")
    for name, part in parts.items():
        controls, patients = (part[part["group"] == group] for group in ("controls", "patients"))
        own = {"controls": ideal.reindex(controls.index), "patients": ideal.reindex(patients.index)}
        masked = mask_controls(run, f"ideal {name}", controls, patients, _on_ideal_clock)
        for beats, others in ((SINUS, own["controls"]), (MASKED, masked)):
            contrast(run, f"{beats}, ideal clock, {name}", own["patients"], others, _HF)
        for group, found in own.items():
            change = (found["inv_nu_hf"] - part["inv_nu_hf_sinus"]).dropna()
            quantity = f"change of 1/nu, HF, on the ideal clock, median of {group}, {name}"
            run.claim(claims.unpublished(quantity, change.median(), change.size))
