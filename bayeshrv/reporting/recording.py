"""The page on one recording: four questions, a few pictures, and the rest folded away."""

from collections.abc import Sequence
from dataclasses import replace

from bayeshrv import plots
from bayeshrv._durations import format_duration
from bayeshrv.inference.check import check as run_check
from bayeshrv.inference.clock_notes import notable_shifts
from bayeshrv.inference.record import FitRecord
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import describe_tick
from bayeshrv.reference.ranges import Reference
from bayeshrv.reporting import details, methods
from bayeshrv.reporting.answers import models_section, unusual_section
from bayeshrv.reporting.index_table import index_section
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.parts import Answers, Section
from bayeshrv.reporting.pictures import beats_section, rhythm_section
from bayeshrv.reporting.record import Part, estimates_at_mode
from bayeshrv.reporting.trust import is_garbled, trust_section
from bayeshrv.reporting.words import age_in_words

_TITLES = {"sinus": "Sinus rhythm", "af": "Atrial fibrillation", "all": "All beats"}
_SHORT_S, _MOST_PICTURES_IF_SHORT, _MOST_PICTURES = 4 * 3600, 5, 8


def _title(part: Part) -> str:
    is_found = part.rhythm == "af" and part.beats.rhythm_is_found
    return "What looks like atrial fibrillation" if is_found else _TITLES[part.rhythm]


def _beats_sentences(recording: Recording, parts: Sequence[Part]) -> str:
    first, own_labels = parts[0], recording._has_own_labels
    sinus = next((part.beats for part in parts if part.rhythm == "sinus"), None)
    has_af = any(part.rhythm == "af" for part in parts)
    return methods.paragraph(
        methods.detection(recording.ecg is not None),
        methods.cleaning(sinus.cleaning_rule, labelled=own_labels) if sinus else "",
        recording.review.sentence if recording.review else "",
        "All beats were kept, ectopic ones too." * (first.rhythm == "all"),
        "The episodes of atrial fibrillation were analysed on their own." * has_af,
        "As a check, the main figures were computed again with "
        f"{'sinus beats only' if first.rhythm == 'all' else 'all beats kept'}."
        if any(part.other_way is not None for part in parts)
        else "",
    )


def methods_paragraph(recording: Recording, parts: Sequence[Part]) -> str:
    fits = [one for part in parts for one in part.fits]
    edges = ", ".join(f"{edge:g}" for edge in parts[0].bands)
    said = [
        _beats_sentences(recording, parts),
        f"The indices follow Task Force 1996, with the edges of the bands at {edges} Hz.",
    ]
    if any(isinstance(part.reference, Reference) for part in parts):
        said.append("The healthy ranges come from PhysioNet's records (Goldberger et al. 2000).")
    if not fits:
        return methods.paragraph(*said, methods.WITHOUT_FITS)
    said.append(methods.fitting("map"))
    if sampled := [one for one in fits if one.method == "mcmc"]:
        sampler = methods.sampler(sampled[0].settings["chains"], sampled[0].settings["draws"])
        models = " and ".join(one.model for one in sampled)
        said.append(f"The intervals of {models} came from {sampler}.")
    said.append(methods.sources(one.model for one in fits))
    return methods.paragraph(*said, methods.RANKING * any(part.ranking for part in parts))


def _is_moved(fit: FitRecord) -> bool:
    return fit.converged and not notable_shifts(estimates_at_mode(fit), fit.clock_shift).empty


def _clock_sentences(recording: Recording, parts: Sequence[Part]) -> str:
    if not (tick_ms := recording.effective_resolution_ms):
        return ""
    has_ideal = any(part.ideal or any(map(_is_moved, part.fits)) for part in parts)
    return methods.paragraph(
        f"Estimates are on the recorded clock of {describe_tick(tick_ms)}.",
        f"Those given for the ideal clock were {methods.IDEAL_CLOCK}" if has_ideal else "",
    )


def _sections(recording: Recording, parts: Sequence[Part], seed: int) -> list[Section]:
    checks = [run_check(part.lead, seed=seed) if part.lead else None for part in parts]
    shown, folded = [beats_section(recording)], []
    for part, check in zip(parts, checks, strict=True):
        shown.append(rhythm_section(part, _title(part), check))
        folded.append(details.model_details(part, f"{_title(part)}: the models' checks", check))
    most = _MOST_PICTURES_IF_SHORT if recording.duration_s < _SHORT_S else _MOST_PICTURES
    room = most - sum(len(section.pictures) for section in shown)
    for section in shown[:0:-1]:  # a short ECG with two rhythms has one too many
        if room < 0 and len(section.pictures) > 1:
            section.pictures.pop()
            room += 1
    for part, check, section in [*zip(parts, checks, folded, strict=True)][:room]:
        if check:
            caption = "The main model's residuals, inside the band that it predicts for them."
            section.draw(caption, plots.plot_rootogram, part.lead, check=check)
    return [
        *(section for section in shown if section.pictures),
        *(details.other_indices(part) for part in parts if part.rhythm != "af"),
        *(
            section
            for section in (details.episodes(recording), *folded)
            if section.tables or section.warnings
        ),
        *([details.glossary()] if any(part.ranking for part in parts) else []),
        details.reading(recording),
    ]


def _answers(part: Part, *, is_alone: bool) -> Answers:
    title = "" if is_alone and part.rhythm == "sinus" else _title(part)
    return Answers(title, [index_section(part), models_section(part), unusual_section(part)])


def _about_intervals(recording: Recording) -> str:
    day = " Over many hours, the change between sleep and waking widens it."
    return (
        "A 95 % interval holds the value that a figure would settle on if this recording went on "
        f"in the same way.{day * (recording.duration_s >= _SHORT_S)} Another day, posture or "
        "device can lie outside it."
    )


def recording_page(
    recording: Recording, parts: list[Part], *, age: float | None, method: str, seed: int
) -> Page:
    opening = [Answers("", [trust_section(recording, parts)])]
    beats, *sections = _sections(recording, parts, seed)
    if is_garbled(recording):
        withheld = "No index or model can be relied on. They stand among the details, for a check."
        opening.append(Answers("", [Section("What are its indices?", [withheld])]))
        tables = [
            replace(index_section(one), title=f"{_title(one)}: the main figures") for one in parts
        ]
        sections = [replace(section, folded=True) for section in (*tables, *sections)]
    else:
        opening += [_answers(part, is_alone=len(parts) == 1) for part in parts]
    aged = "" if age is None else f", at an age of {age_in_words(age)}"
    length = format_duration(recording.duration_s)
    return Page(
        title=recording.name,
        subtitle=f"{recording.n_intervals:,} heartbeat intervals over {length}{aged}.",
        simulated=recording.simulated,
        opening=opening,
        sections=[beats, *sections],
        note="" if is_garbled(recording) else _about_intervals(recording),
        methods=[
            methods.paragraph(
                methods_paragraph(recording, parts), _clock_sentences(recording, parts)
            )
        ],
        settings={"method": method, "clean": parts[0].rhythm != "all", "age": age},
        seed=seed,
    )
