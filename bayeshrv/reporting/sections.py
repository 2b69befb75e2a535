"""The report's sections: the recording, a ranking per signal, and the effect of cleaning."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv import plots
from bayeshrv.conventional.table import hrv_summary
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import parameter_unit
from bayeshrv.families.exgaussian.estimators import af_estimates
from bayeshrv.families.scale_mixture.rmssd import rmssd_mixture
from bayeshrv.inference.check import check as run_check
from bayeshrv.inference.ranking import Comparison
from bayeshrv.inference.record import FitRecord
from bayeshrv.plots.style import legend
from bayeshrv.recording import Recording
from bayeshrv.reporting.parts import Section
from bayeshrv.signals import Signal, make_signal

# For each signal: its title, the papers' model and parameter, and how to read that parameter.
_TAILS = "0 is Gaussian, and more means that its variance fluctuates more"
SUBJECTS = {
    "increments": (
        "RR increments",
        "stable",
        "alpha",
        "2 is Gaussian, and less means heavier tails",
    ),
    "lf": ("LF band", "student-t", "inv_nu", _TAILS),
    "hf": ("HF band", "student-t", "inv_nu", _TAILS),
    "hr": ("Heart rate", "mixture", "", ""),
    "rr": (
        "RR intervals",
        "exgaussian",
        "gamma",
        "its inverse is the mean of the exponential wait",
    ),
}
_INDICES = {
    "mean_rr_ms": "mean RR (ms)",
    "sdnn_ms": "SDNN (ms)",
    "rmssd_ms": "RMSSD (ms)",
    "lf_ms2": "LF (ms²)",
    "hf_ms2": "HF (ms²)",
    "lf_hf": "LF/HF",
}


def recording_section(recording: Recording) -> Section:
    indices, hours = hrv_summary(recording), recording.duration_s / 3600
    tick = (
        f"a clock of {recording.resolution_ms:.5g} ms"
        if recording.resolution_ms
        else "no clock grid"
    )
    section = Section("The recording", warnings=list(recording.warnings))
    used = make_signal(recording, "rr").values.size
    section.findings.append(
        f"{recording.n_intervals:,} intervals over {hours:.2f} h, {used:,} of them usable. "
        f"Mean RR is {indices['mean_rr_ms']:.0f} ms, SDNN {indices['sdnn_ms']:.0f} ms and "
        f"RMSSD {indices['rmssd_ms']:.0f} ms."
    )
    section.findings += recording._findings
    if recording.is_af and not recording.cleaned:
        section.findings[-1] += " The models of fibrillation come first."
    section.text.append(
        f"{' '.join(recording.assumptions)} The intervals have {tick} and "
        f"{recording.n_gaps} gap(s), and cover {recording.coverage:.1%} of the time."
    )
    section.draw(
        "Tachogram, with what was excluded and why. Intervals off the scale sit at the top.",
        plots.plot_tachogram,
        recording,
        wide=True,
    )
    if recording.ecg:
        caption = "Strips of the ECG, with a mark at each beat and each interval's kind below it."
        section.draw(caption, plots.plot_ecg, recording, wide=True)
    section.tabulate(
        "Conventional indices of the NN intervals", pd.DataFrame([indices]).rename(columns=_INDICES)
    )
    return section


def _estimate(one: FitRecord, parameter: str) -> str:
    row = one.summary().loc[parameter]
    unit = parameter_unit(parameter, one.histogram.unit)
    interval = f"95 % interval {row['lower']:#.3g} to {row['upper']:#.3g}"
    interval += "" if one.converged else "; this fit failed a convergence check"
    return f"{row['estimate']:#.3g}{unit and ' ' + unit} ({interval})"


def _finding(one: FitRecord) -> str:
    title, _, parameter, meaning = SUBJECTS[one.signal]
    caution = "" if one.converged else " This fit failed a convergence check; see its section."
    if not parameter:
        p = one.estimates()
        modes = ", ".join(
            f"{mu:.0f} bpm ({w:.0%})" for mu, w in zip(p["mu"], p["weight"], strict=True)
        )
        return f"{title}: {one.components} Gaussians put their centres at {modes}.{caution}"
    name = parameter.replace("inv_", "1/")
    value = _estimate(one, parameter)
    return f"{title}: the {one.model} model's {name} is {value}; {meaning}."


def _estimates_table(comparison: Comparison) -> pd.DataFrame:
    tables = []
    for name, one in comparison.fits.items():
        table = one.summary().round({"r_hat": 3, "ess_bulk": 0}).reset_index()
        table.insert(0, "model", name)
        table.insert(2, "unit", [parameter_unit(p, one.histogram.unit) for p in table["parameter"]])
        widening = one.dependence.widening if one.dependence else {}
        tables.append(table.assign(widening=table["parameter"].map(widening).round(1)))
    return pd.concat(tables)


def _add_rmssd(section: Section, recording: Recording, comparison: Comparison) -> None:
    mixture, fitted = rmssd_mixture(recording), comparison.fits["scale-mixture"]
    histogram = fitted.histogram

    def plot(ax: Any) -> None:
        plots.plot_components(fitted, ax=ax, log=True)
        density = np.exp(mixture.logpdf(histogram.midpoints))
        ax.plot(histogram.midpoints, density, ":", color="black", lw=2, label="RMSSD mixture")
        legend(ax)

    score = histogram.counts @ mixture.log_bin_probability(histogram.edges)
    gap = score - comparison.table["elpd"].iloc[0]
    section.draw(
        "The fitted scale mixture, and the unfitted RMSSD construction, whose log score "
        f"relative to the best model is {gap:,.0f}.",
        plot,
    )


def _add_af(section: Section, recording: Recording) -> None:
    estimates = af_estimates(recording)
    section.draw("The exponential tail by the paper's two windows.", plots.plot_af_tail, estimates)
    section.draw("Gamma from the spectrum's white floor.", plots.plot_af_spectrum, estimates)
    section.tabulate("The paper's own estimators", estimates.to_frame().reset_index())


def unfitted_section(kind: str, error: BayesHRVError) -> Section:
    title = SUBJECTS[kind][0]
    return Section(title, findings=[f"{title}: not fitted. {error}"])


def signal_section(
    recording: Recording, signal: Signal, comparison: Comparison, seed: int
) -> Section:
    kind = signal.kind
    title, model, _, _ = SUBJECTS[kind]
    section = Section(title)
    lead, best = comparison.fits[model], next(iter(comparison.fits.values()))
    section.findings.append(f"{_finding(lead)} {' '.join(comparison.sentences)}")
    section.warnings += [note for note in comparison.warnings if note not in recording.warnings]
    left_out = ", ".join(f"{n:,} {reason}" for reason, n in signal.excluded.items()) or "none"
    section.text.append(f"{lead.n:,} values. Intervals left out: {left_out}.")
    if blocks := lead.dependence:
        section.text[-1] += (
            f" For {lead.label}, {blocks.n_blocks} blocks of {blocks.block_length:,} "
            f"values show them to be worth about {blocks.effective_beats:,.0f} independent beats."
        )
    section.tabulate(
        "Ranking, best first", comparison.table.round({"weight": 3, "pareto_k": 2}).reset_index()
    )
    for one in dict.fromkeys((lead, best)):
        check = run_check(one, seed=seed)
        section.text.append(" ".join(check.sentences))
        if one is lead:
            section.draw(f"{one.label} against the histogram.", plots.plot_fit, one, check=check)
        section.draw(
            f"{one.label} on a log axis, for the tails.", plots.plot_fit, one, log=True, check=check
        )
        section.draw(f"Residuals of {one.label}.", plots.plot_rootogram, one, check=check)
        section.tabulate(f"Tail shares under {one.label}", check.tails.round(5))
    section.draw(
        "Ranking by LOO, with errors from blocks of time.", plots.plot_comparison, comparison
    )
    section.tabulate("Estimates with 95 % intervals", _estimates_table(comparison))
    try:
        if kind == "increments":
            _add_rmssd(section, recording, comparison)
        elif kind == "rr":
            section.draw(
                "Modes that share one rate.",
                plots.plot_components,
                comparison.fits["exgaussian-mixture"],
            )
            _add_af(section, recording)
        elif kind == "hr":
            section.draw("The weighted components.", plots.plot_components, lead)
            section.draw(
                "Which component is active.",
                plots.plot_active_component,
                lead,
                recording,
                wide=True,
            )
        else:
            section.draw(
                "The Student-t's variance over time.",
                plots.plot_variance,
                lead,
                recording,
                wide=True,
            )
    except BayesHRVError as error:
        section.text.append(str(error))
    return section


def cleaning_section(
    cleaned: Recording, masked_above: bool, pairs: Sequence[tuple[FitRecord, FitRecord]]
) -> Section:
    """The main estimates of each pair of fits: with the suspect beats kept, and masked."""
    share = np.mean((cleaned.excluded != "") & (cleaned.excluded != "other rhythm"))
    section, rows = Section("Suspect beats"), []
    section.text.append(
        f"{share:.2%} of the intervals are not sinus intervals, as --clean judges them. The "
        f"sections above {'mask' if masked_above else 'keep'} them."
    )
    for pair in pairs:
        title, _, parameter, _ = SUBJECTS[pair[0].signal]
        kept, masked = (_estimate(one, parameter) for one in pair)
        rows.append(
            {"signal": title, "parameter": parameter, "kept": kept, "masked (--clean)": masked}
        )
    if rows:
        first = rows[0]
        section.findings.append(
            f"Suspect beats are {share:.2%} of all. With them masked, "
            f"{first['parameter']} is {first['masked (--clean)']}; with them kept, "
            f"{first['kept']}."
        )
        section.tabulate("With and without cleaning", pd.DataFrame(rows))
    return section
