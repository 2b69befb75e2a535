"""The values that a report opens with: the conventional indices, and the models' main parameters.

The reference ranges are computed by these same functions.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeshrv.conventional.settings import BAND_EDGES, Settings
from bayeshrv.conventional.table import measure
from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.identification import unidentified
from bayeshrv.recording import Recording
from bayeshrv.reporting.record import Headline, estimates_at_mode
from bayeshrv.results.fit import fit
from bayeshrv.results.fit_result import Fit
from bayeshrv.signals import Signal, make_signal
from bayeshrv.signals.derive import BANDS_HZ

HOUR_S = 3600.0
_INTERPOLATED = (
    "Their method drops outlying and masked RR intervals, and would have to interpolate over 1 % "
    "of this recording."
)


class ModelParameter(NamedTuple):
    model: str
    signal: str
    parameter: str


ALPHA = {"alpha": ModelParameter("stable", "increments", "alpha")}
BURSTS = {f"inv_nu_{band}": ModelParameter("student-t", band, "inv_nu") for band in BANDS_HZ}


def why_no_bursts(beats: Recording, bands: tuple[float, ...]) -> str:
    if bands != BAND_EDGES["adult"]:
        return "whose model needs the adults' bands"
    return "which need an hour" if beats.duration_s < HOUR_S else ""


def sinus_sources(beats: Recording, bands: tuple[float, ...]) -> dict[str, ModelParameter]:
    return ALPHA if why_no_bursts(beats, bands) else ALPHA | BURSTS


def quiet_fit(signal: Signal, model: str, **options: Any) -> Fit:
    """By default the mode. A page speaks of the recording once, so the fit need not."""
    bare = replace(signal, warnings=(), when_cleaned=None)
    return fit(bare, model, warn=False, **{"method": "map"} | options)


def _trusted_signal(beats: Recording, kind: str) -> Signal:
    """A band that is partly made up has heavy tails of its own, which must not pass as a result."""
    signal = make_signal(beats, kind)
    # Advice to clean is beside the point: the report cleans, or was told not to.
    own = [n for n in signal.warnings if n not in beats.warnings and "--clean" not in n]
    if kind in BANDS_HZ and own:
        raise BayesHRVError(_INTERPOLATED if "interpolated" in own[0] else own[0])
    return signal


def _row(one: Fit, parameter: str) -> tuple[Any, ...] | str:
    if not one.converged:
        return "The fit did not converge."
    if parameter in unidentified(one):
        return "The data do not identify it."
    return (*estimates_at_mode(one).loc[parameter, ["estimate", "lower", "upper"]], "", "")


def headline(
    beats: Recording,
    ectopic: np.ndarray,
    bands: tuple[float, ...],
    sources: dict[str, ModelParameter],
    *,
    method: str = "map",
    seed: int = 0,
) -> Headline:
    """The values of the beats that are not masked. `method` is for the first of the `sources`."""
    measured = measure(beats, Settings(beats.cleaned, bands, None), ectopic)
    table, fits = measured.summary(), {}
    shifts = dict(measured.clock_shift)
    for place, (name, source) in enumerate(sources.items()):
        try:
            signal, by = _trusted_signal(beats, source.signal), "map" if place else method
            fits[name] = quiet_fit(signal, source.model, method=by, seed=seed)
            shifts[name] = fits[name].clock_shift.get(source.parameter, 0.0)
            row = _row(fits[name], source.parameter)
        except BayesHRVError as error:
            reason = str(error).removeprefix(f"{beats.name}: ")
            row = reason[0].upper() + reason[1:]
        table.loc[name] = (np.nan, np.nan, np.nan, "", row) if isinstance(row, str) else row
    return Headline(
        pd.DataFrame(table),
        dict(fits),
        measured.n,
        measured.warnings,
        shifts,
        measured.is_imputed,
        measured.spectrum,
    )
