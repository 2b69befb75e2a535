"""The report on one recording: which of its rhythms get a part."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bayeshrv._files import PAGES, PathLike, atomic_path, check_format, plan_outputs, protect_inputs
from bayeshrv._progress import track
from bayeshrv.conventional.settings import Bands, Settings
from bayeshrv.conventional.time_domain import FEWEST
from bayeshrv.errors import BayesHRVError
from bayeshrv.io import read
from bayeshrv.recording import Recording
from bayeshrv.reference.ranges import bands_for, check_age
from bayeshrv.reporting.record import RhythmPart
from bayeshrv.reporting.recording import recording_page
from bayeshrv.results.fit import check_settings
from bayeshrv.results.report_parts import Analysis
from bayeshrv.signals import make_histogram, make_signal
from bayeshrv.signals.histogram import MIN_VALUES

_FEWEST_BESIDE_ANOTHER = 250  # intervals, for the lesser of two rhythms
_NEARLY_ALL = 0.9
_NONE_FOUND = "as none was found"
# The search for AF is wrong about so many of the beats of a day in sinus rhythm.
_LEAST_FOUND_SHARE = 0.01


def _cleaned(recording: Recording) -> Recording | None:
    """None where there are no sinus beats to speak of."""
    try:
        cleaned = recording if recording.cleaned else recording.clean()
    except BayesHRVError:
        if recording.is_af:
            return None
        raise
    fewest = _FEWEST_BESIDE_ANOTHER if recording.is_af and not recording.cleaned else FEWEST
    return cleaned if (cleaned.excluded == "").sum() >= fewest else None


def _why_no_af_part(recording: Recording) -> str:
    count = sum(episode["n_intervals"] for episode in recording.labelling.af_episodes)
    if not count:
        return "which is not selected" if "other rhythm" in recording.excluded else _NONE_FOUND
    if recording.cleaned:
        return "which --clean masks"
    is_slight = not recording.labelling.has_rhythm_notes and recording.af_share < _LEAST_FOUND_SHARE
    if not recording.is_af and (is_slight or count < _FEWEST_BESIDE_ANOTHER):
        return "of which there is too little"
    return ""


def _parts(analysis: Analysis, clean: bool, progress: bool) -> list[RhythmPart]:
    recording = analysis.recording
    cleaned, no_af = _cleaned(recording), _why_no_af_part(recording)
    steps = list[Callable[[], RhythmPart]]()
    if cleaned or no_af:
        steps.append(partial(analysis.sinus, cleaned, keep_all=not clean))
    if not no_af:
        steps.insert(0 if recording.af_share > _NEARLY_ALL else len(steps), analysis.fibrillation)
    parts = [step() for step in track(steps, "Analysing rhythms", show=progress)]
    if no_af not in ("", _NONE_FOUND):
        parts[0].left_out["the model of atrial fibrillation"] = no_af
    if not cleaned:
        parts[0].left_out["a part on sinus beats"] = "which are too few"
    return parts


@protect_inputs()
def report(
    data: Any,
    out: PathLike,
    *,
    method: str = "mcmc",
    seed: int = 0,
    progress: bool = False,
    age: float | None = None,
    clean: bool = True,
    bands: Bands | None = None,
) -> Path:
    """Write one HTML page on a recording: its quality, indices and models, and what is unusual.

    Parameters
    ----------
    method
        "mcmc" takes the intervals of each rhythm's main model from NUTS, and "map" from the
        Gaussian approximation, as for the other models. Estimates are posterior modes in both.
    age
        In years, which chooses the healthy ranges. By default they are those of all adults.
    clean
        Lead with the sinus beats. False leads with all beats.
    bands
        As for `indices`. By default "infant" under an `age` of 6, and otherwise "adult".
    """
    check_settings(method=method, dependence="blocks", seed=seed)
    age = check_age(age)
    edges = bands_for(age) if bands is None else Settings.checked(bands=bands).bands
    plan_outputs(out)
    recording = read(data)
    check_format(out, PAGES)
    if not FEWEST <= (signal := make_signal(recording, "rr")).values.size < MIN_VALUES:
        make_histogram(signal)  # refuses what has no fit, unless it has time-domain indices alone
    with atomic_path(out) as temporary:
        temporary.touch()  # a folder that cannot be written is better found before the work
        parts = _parts(Analysis(recording, age, edges, method, seed), clean, progress)
        page = recording_page(recording, parts, age=age, method=method, seed=seed)
        temporary.write_bytes(page.render())
    return Path(out)
