"""The page on one recording: four questions, a few pictures, and the rest folded away."""

from collections.abc import Sequence
from dataclasses import replace

from bayeshrv import plots
from bayeshrv._durations import format_duration
from bayeshrv.inference.check import check as run_check
from bayeshrv.recording import Recording
from bayeshrv.recording.stretches import shifted
from bayeshrv.reporting import details
from bayeshrv.reporting.answers import models_section, unusual_section
from bayeshrv.reporting.day import day_section
from bayeshrv.reporting.index_table import further_section, index_section
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.parts import Answers, Section
from bayeshrv.reporting.pictures import beats_section, rhythm_section
from bayeshrv.reporting.record import RhythmPart
from bayeshrv.reporting.recording_methods import methods_paragraphs
from bayeshrv.reporting.trust import is_garbled, trust_section
from bayeshrv.reporting.words import age_in_words

_TITLES = {"sinus": "Sinus rhythm", "af": "Atrial fibrillation", "all": "All beats"}
_SHORT_S, _MOST_PICTURES_IF_SHORT, _MOST_PICTURES = 4 * 3600, 5, 8


def _title(part: RhythmPart) -> str:
    is_found = part.rhythm == "af" and part.beats.rhythm_is_found
    return "What looks like atrial fibrillation" if is_found else _TITLES[part.rhythm]


def _sections(recording: Recording, parts: Sequence[RhythmPart], seed: int) -> list[Section]:
    checks = [run_check(part.lead, seed=seed) if part.lead else None for part in parts]
    shown, folded = [beats_section(recording)], []
    for part, check in zip(parts, checks, strict=True):
        shown.append(rhythm_section(part, _title(part), check))
        folded.append(details.model_details(part, f"{_title(part)}: the models' checks", check))
    most = _MOST_PICTURES_IF_SHORT if recording.duration_s < _SHORT_S else _MOST_PICTURES
    room = most - sum(len(section.pictures) for section in shown)
    for _ in range(-room):  # two rhythms have too many between them
        max(shown[:0:-1], key=lambda section: len(section.pictures)).pictures.pop()
    for part, check, section in [*zip(parts, checks, folded, strict=True)][: max(room, 0)]:
        if check:
            caption = "The main model's residuals, inside the band that it predicts for them."
            section.draw(caption, plots.plot_rootogram, part.lead, check=check)
    if recording.duration_s >= _SHORT_S:
        sinus = next((part.beats for part in parts if part.rhythm == "sinus"), None)
        shown.insert(1, day_section(recording, sinus))
    return [
        *(section for section in shown if section.pictures or section.tables),
        *(further_section(part) for part in parts if part.rhythm != "af"),
        *(
            section
            for section in (details.episodes(recording), *folded)
            if section.tables or section.warnings
        ),
        *([details.glossary()] if any(part.ranking for part in parts) else []),
        details.reading(recording),
    ]


def _answers(part: RhythmPart, *, is_alone: bool) -> Answers:
    title = "" if is_alone and part.rhythm == "sinus" else _title(part)
    return Answers(title, [index_section(part), models_section(part), unusual_section(part)])


def _about_intervals(recording: Recording) -> str:
    if recording.duration_s >= _SHORT_S:
        return (
            "A 95 % interval is for the long-run value, if recordings like this one were repeated "
            "in the same state. Another day, routine or device can lie outside it."
        )
    return (
        "A 95 % interval is for the long-run value, if this recording went on in the same state. "
        "Real hearts drift: half an hour later, RMSSD differs by more than the intervals allow "
        "about one time in five. Another day, posture or device can differ more."
    )


def recording_page(
    recording: Recording, parts: list[RhythmPart], *, age: float | None, method: str, seed: int
) -> Page:
    opening = [Answers("", [trust_section(recording, parts)])]
    beats, *sections = _sections(recording, parts, seed)
    if garbled := is_garbled(recording):
        withheld = "No index or model can be relied on. They stand among the details, for a check."
        opening.append(Answers("", [Section("What are its indices?", [withheld])]))
        tables = [
            replace(index_section(one), title=f"{_title(one)}: the main indices") for one in parts
        ]
        sections = [replace(section, folded=True) for section in (*tables, *sections)]
    else:
        opening += [_answers(part, is_alone=len(parts) == 1) for part in parts]
    aged = "" if age is None else f", at an age of {age_in_words(age)}"
    length = format_duration(recording.duration_s)
    if began := shifted(recording.start_time, recording.extent.first_s):
        length += f" from {began:%H:%M}"
    return Page(
        title=recording.name,
        subtitle=f"{recording.n_intervals:,} RR intervals over {length}{aged}.",
        simulated=recording.simulated,
        opening=opening,
        sections=[beats, *sections],
        note="" if garbled else _about_intervals(recording),
        methods=methods_paragraphs(recording, parts),
        settings={"method": method, "clean": parts[0].rhythm != "all", "age": age},
        seed=seed,
    )
