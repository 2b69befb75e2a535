"""The report on one recording: choosing what is relevant to it."""

from pathlib import Path
from typing import Any

from bayeshrv._files import PathLike, atomic_path
from bayeshrv._progress import track
from bayeshrv.errors import require_choice
from bayeshrv.io import read
from bayeshrv.reporting import methods
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.sections import cleaning_section, recording_section, signal_section
from bayeshrv.signals import make_histogram, make_signal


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
        sections, leads = [recording_section(recording)], []
        for kind in track(kinds, "Fitting signals", show=progress):
            section, lead = signal_section(recording, kind, method=method, seed=seed)
            sections.append(section)
            leads += [lead] if lead else []
        if not leads_with_af and (recording.cleaned or not recording.labelled):
            sections.append(cleaning_section(recording, leads, method=method, seed=seed))
        page = Page(
            title=recording.name,
            subtitle="Bayesian models of the RR intervals.",
            simulated=recording.simulated,
            sections=sections,
            note="Intervals allow for the dependence between beats. They describe this recording, "
            "not another day or device.",
            methods=[f"{methods.fitting(method)} {methods.sources()} {methods.RANKING}"],
            glossary=methods.RANKING_COLUMNS,
            settings={"method": method, "dependence": "blocks", "reading": recording.assumptions},
            seed=seed,
        )
        temporary.write_bytes(page.render())
    return Path(out)
