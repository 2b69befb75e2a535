"""The methods of the report on one recording. They say only what this run did."""

from collections.abc import Sequence

from bayeshrv._durations import format_duration
from bayeshrv._wording import listed
from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.settings import UNITS
from bayeshrv.families.registry import FAMILIES
from bayeshrv.inference.record import FitRecord
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import describe_tick
from bayeshrv.reference.ranges import CLOCK_HZ, Reference
from bayeshrv.reporting import methods
from bayeshrv.reporting.index_table import headline_names
from bayeshrv.reporting.record import RhythmPart


def _recording(recording: Recording) -> str:
    tick_ms = recording.effective_resolution_ms
    clock = f", timed at {describe_tick(tick_ms)}" if tick_ms else ""
    first_s = recording.extent.first_s
    what = f"stretch from minute {first_s / 60:.0f} of the file" if first_s > 60 else "recording"
    said = [
        f"The {what} lasted {format_duration(recording.duration_s)} and had "
        f"{recording.n_intervals:,} RR intervals{clock}."
    ]
    if recording.ecg:
        lead = recording.ecg.lead
        channel = f" (channel {lead.name})" if lead.name else ""
        said += [f"The ECG{channel} was sampled at {lead.rate_hz:g} Hz.", methods.detection(1)]
        if lost_s := sum(recording.ecg.gap_seconds.values()):
            lost = format_duration(max(lost_s, 1))
            said.append(f"Stretches of the ECG without usable beats ({lost} in all) were excluded.")
    if recording.review:
        said.append(recording.review.sentence)
    return methods.paragraph(*said)


def _selection(recording: Recording, part: RhythmPart) -> str:
    """Which RR intervals a part of the report rests on."""
    n, total = part.headline.n, recording.n_intervals
    if part.rhythm == "af":
        how = (
            "annotated in the file"
            if recording.labelling.has_rhythm_notes
            else "found from their timing"
        )
        return (
            f"The {n:,} RR intervals in atrial fibrillation, as {how}, were analysed on their own."
        )
    if part.rhythm == "all":
        others = (
            f", after {total - n:,} faulty or unselected ones were excluded" if n < total else ""
        )
        return f"We analysed {n:,} RR intervals, including any at ectopic beats{others}."
    judge = methods.judge(part.beats.cleaning_rule, labelled=recording.labelling.has_own_labels)
    if n == total:
        return f"All were normal-to-normal (NN) intervals, as judged by {judge}."
    af = ", including those in atrial fibrillation" if recording.labelling.af_episodes else ""
    return (
        f"We analysed the {n:,} normal-to-normal (NN) intervals, as judged by {judge}, and "
        f"excluded the other {total - n:,}{af}."
    )


def _indices(parts: Sequence[RhythmPart]) -> str:
    """A part in atrial fibrillation shows only its headline indices."""
    shown, has_interval = dict[str, None](), False
    for part in parts:
        table = part.headline.table.loc[headline_names(part) if part.rhythm == "af" else [*UNITS]]
        table = table[table.index.isin(UNITS)]
        shown |= dict.fromkeys(table["estimate"].dropna().index)
        has_interval |= table["lower"].drop("ectopic_share", errors="ignore").notna().any()
    first = next((part for part in parts if part.rhythm != "af"), parts[0])
    other = "the NN intervals alone" if first.rhythm == "all" else "all beats included"
    return methods.paragraph(
        methods.indices(list(shown), first.bands, None, is_imputed=first.headline.is_imputed),
        methods.INDEX_INTERVALS if has_interval else "",
        "Oscillations slower than 8 h were regarded as circadian, and excluded from that estimate."
        if NNSeries.of(first.beats).length.circadian
        else "",
        "The heart rate had a monotone trend, so the indices that it affects are given without "
        "95 % intervals."
        if first.headline.has_trend
        else "",
        f"As a sensitivity analysis, the main indices were also computed with {other}."
        if any(part.other_way is not None for part in parts)
        else "",
    )


def _reference(part: RhythmPart) -> str:
    if not isinstance(part.reference, Reference):
        return ""
    basis = part.reference.limits.loc["mean_hr"]
    retimed = "" if part.retimed is None else f", after rounding the beat times to {CLOCK_HZ} Hz"
    return (
        f"Values were compared with the 95 % reference ranges of {basis['people']} healthy people "
        f"from PhysioNet's {listed(basis['databases'].split())} (Goldberger et al. 2000){retimed}."
    )


def _ranking(part: RhythmPart) -> str:
    if not (part.ranking and part.lead):
        return ""
    rivals = listed(methods.law(name) for name in part.ranking.fits if name != part.lead.model)
    return f"{methods.law(part.lead.model, 'the')} with {rivals}"


def _models(parts: Sequence[RhythmPart]) -> str:
    said, fits = [], list[FitRecord]()
    for part in parts:
        own = [*part.headline.fits.values(), *part.extras.values()]
        if own := [one for one in own if one.converged]:
            where = "In atrial fibrillation, we" if part.rhythm == "af" else "We"
            said.append(f"{where} fitted {methods.models((f.model, f.signal) for f in own)}.")
            fits += own
    if not fits:
        return ""
    if compared := list(filter(None, map(_ranking, parts))):
        said.append(f"We compared {', and '.join(compared)}, by {methods.LOO}.")
    sampled = [one for one in fits if one.method == "mcmc"]
    laplace = "the Laplace approximation"
    if sampled:
        sampler = methods.sampler(sampled[0].settings["chains"], sampled[0].settings["draws"])
        rest = f", and from {laplace} for the others" if len(sampled) < len(fits) else ""
        laws = listed(dict.fromkeys(methods.law(one.model, "the") for one in sampled))
        laplace = f"{sampler}, for {laws}{rest}"
    binned = "The likelihoods were of binned counts"
    if in_order := [methods.law(f.model, "the") for f in fits if FAMILIES[f.model].uses_past]:
        binned += f", except in {listed(in_order)}"
    return methods.paragraph(
        *said,
        "The models were written in PyMC (Abril-Pla et al. 2023), with weakly informative priors. "
        f"{binned}.",
        f"Estimates are posterior modes, and their 95 % credible intervals came from {laplace}.",
        methods.SANDWICH,
    )


def methods_paragraphs(recording: Recording, parts: Sequence[RhythmPart]) -> list[str]:
    """One on the beats and the indices, and one on the models if any was fitted."""
    has_ideal = any(part.ideal for part in parts)
    indices = methods.paragraph(
        _recording(recording),
        *(_selection(recording, part) for part in parts),
        _indices(parts),
        *map(_reference, parts),
        f"Values for the ideal clock were {methods.IDEAL_CLOCK}" if has_ideal else "",
    )
    return list(filter(None, [indices, _models(parts)]))
