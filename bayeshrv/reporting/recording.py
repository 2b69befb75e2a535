"""The report on one recording: choosing what is relevant to it."""

from pathlib import Path
from typing import Any

from bayeshrv._files import PathLike, atomic_path
from bayeshrv._progress import track
from bayeshrv.errors import require_choice
from bayeshrv.fitting.result import Fit
from bayeshrv.io import read
from bayeshrv.recording import Recording
from bayeshrv.reporting import methods
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.sections import cleaning_section, recording_section, signal_section
from bayeshrv.signals import make_histogram, make_signal


def _cleaning(recording: Recording) -> str:
    """A recording keeps its rule only in the note that the latest cleaning left."""
    notes = [note for note in recording.assumptions if note.startswith("Cleaned by")]
    rule = "karlsson" if notes and "20 % rule" in notes[-1] else "model"
    return methods.cleaning(rule, labelled=recording.labelled)


def methods_paragraph(recording: Recording, fits: list[Fit], refitted: bool = False) -> str:
    """`refitted` says that the main models were fitted both with and without cleaning."""
    if recording.cleaned:
        beats, other_way = _cleaning(recording), "without that cleaning."
    else:
        beats = methods.labels_alone((one.signal for one in fits), labelled=recording.labelled)
        other_way = f"after cleaning. {methods.cleaning('model', labelled=recording.labelled)}"
    if not fits:
        return methods.paragraph(beats, methods.WITHOUT_FITS)
    used = fits[0].settings
    return methods.paragraph(
        beats,
        methods.fitting(
            used["method"], used["dependence"], chains=used["chains"], draws=used["draws"]
        ),
        methods.sources(one.model for one in fits),
        methods.RANKING,
        refitted * f"As a check, the main models were fitted again {other_way}",
    )


def report(
    data: Any, out: PathLike, *, method: str = "mcmc", seed: int = 0, progress: bool = False
) -> Path:
    """Write one HTML file with every relevant model, check and comparison for a recording.

    A recording that is mostly atrial fibrillation leads with the AF models, on its episodes of
    AF. Any other, and any that is cleaned, leads with the increment and band models.
    """
    require_choice("method", method, ("mcmc", "map"))
    recording = read(data)
    leads_with_af = recording.is_af and not recording.cleaned
    if leads_with_af and "other rhythm" not in recording.excluded:
        recording = recording.select(rhythm="AFIB")
    make_histogram(make_signal(recording, "rr"))  # refuses what nothing can be fitted to
    kinds = ("rr", "increments", "hr") if leads_with_af else ("increments", "lf", "hf", "hr")
    with atomic_path(out) as temporary:
        temporary.touch()  # a folder that cannot be written is better found before the work
        sections, leads, fits, refitted = [recording_section(recording)], [], [], False
        for kind in track(kinds, "Fitting signals", show=progress):
            section, own_fits = signal_section(recording, kind, method=method, seed=seed)
            sections.append(section)
            leads += own_fits[:1]
            fits += own_fits
        if not leads_with_af and (recording.cleaned or not recording.labelled):
            sections.append(cleaning_section(recording, leads, method=method, seed=seed))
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
