"""The report on one recording: choosing what is relevant to it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeshrv._files import PathLike, atomic_path, plan_outputs, protect_inputs
from bayeshrv._progress import track
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.io import read
from bayeshrv.recording import Recording
from bayeshrv.reporting import methods
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.parts import Section
from bayeshrv.reporting.sections import (
    SUBJECTS,
    cleaning_section,
    recording_section,
    signal_section,
    unfitted_section,
)
from bayeshrv.results.compare import compare
from bayeshrv.results.fit import fit
from bayeshrv.results.fit_result import Fit
from bayeshrv.signals import make_histogram, make_signal


def _with_and_without_cleaning(recording: Recording, leads: list[Fit], **options: Any) -> Section:
    """Fits the main models again, the other way round from the report's own."""
    pairs = []
    try:
        cleaned = recording if recording.cleaned else recording.clean()
    except BayesHRVError as error:
        return Section("Suspect beats", [str(error)])
    uncleaned = replace(recording, excluded=recording._file_masks, cleaned=False)
    problems = []
    for lead in (lead for lead in leads if SUBJECTS[lead.signal][2]):
        try:
            other = uncleaned if recording.cleaned else cleaned
            again = fit(other, lead.model, signal=lead.signal, warn=False, **options)
            pairs.append((again, lead) if recording.cleaned else (lead, again))
        except BayesHRVError as error:
            problems.append(str(error))
    section = cleaning_section(cleaned, recording.cleaned, pairs)
    section.text += problems
    return section


def methods_paragraph(recording: Recording, fits: list[Fit], refitted: bool = False) -> str:
    """`refitted` says that the main models were fitted both with and without cleaning."""
    own_labels, found = recording._has_own_labels, methods.detection(recording.ecg is not None)
    if recording.cleaned:
        beats = methods.cleaning(recording.cleaning_rule, labelled=own_labels)
        other_way = "without that cleaning."
    else:
        beats = methods.labels_alone((one.signal for one in fits), labelled=own_labels)
        other_way = f"after cleaning. {methods.cleaning('model', labelled=own_labels)}"
    if not fits:
        return methods.paragraph(found, beats, methods.WITHOUT_FITS)
    used = fits[0].settings
    return methods.paragraph(
        found,
        beats,
        methods.fitting(
            used["method"], used["dependence"], chains=used["chains"], draws=used["draws"]
        ),
        methods.sources(one.model for one in fits),
        methods.RANKING,
        refitted * f"As a check, the main models were fitted again {other_way}",
    )


@protect_inputs()
def report(
    data: Any, out: PathLike, *, method: str = "mcmc", seed: int = 0, progress: bool = False
) -> Path:
    """Write one HTML file with every relevant model, check and comparison for a recording.

    A recording that is mostly atrial fibrillation leads with the AF models, on its episodes of
    AF. Any other, and any that is cleaned, leads with the increment and band models.
    """
    require_choice("method", method, ("mcmc", "map"))
    plan_outputs(out)
    recording = read(data)
    leads_with_af = recording.is_af and not recording.cleaned
    if leads_with_af and "other rhythm" not in recording.excluded:
        recording = recording.select(rhythm="AFIB")
    make_histogram(make_signal(recording, "rr"))  # refuses what nothing can be fitted to
    kinds = ("rr", "increments", "hr") if leads_with_af else ("increments", "lf", "hf", "hr")
    with atomic_path(out) as temporary:
        temporary.touch()  # a folder that cannot be written is better found before the work
        sections, leads, fits, refitted = [recording_section(recording)], [], list[Fit](), False
        for kind in track(kinds, "Fitting signals", show=progress):
            try:
                signal = make_signal(recording, kind)
                comparison = compare(signal, method=method, seed=seed, warn=False)
            except BayesHRVError as error:
                sections.append(unfitted_section(kind, error))
                continue
            sections.append(signal_section(recording, signal, comparison, seed))
            leads.append(comparison.fits[SUBJECTS[kind][1]])
            fits += dict.fromkeys((leads[-1], *comparison.fits.values()))
        if not leads_with_af and (recording.cleaned or not recording.labelled):
            sections.append(_with_and_without_cleaning(recording, leads, method=method, seed=seed))
            refitted = bool(sections[-1].tables)
        page = Page(
            title=recording.name,
            subtitle="Bayesian models of the RR intervals.",
            simulated=recording.simulated,
            sections=sections,
            note="Intervals allow for the dependence between beats. They describe this recording, "
            "not another day or device.",
            methods=[methods_paragraph(recording, fits, refitted)],
            glossary=methods.RANKING_COLUMNS if fits else "",
            settings={"method": method, "dependence": "blocks", "reading": recording.assumptions},
            seed=seed,
        )
        temporary.write_bytes(page.render())
    return Path(out)
