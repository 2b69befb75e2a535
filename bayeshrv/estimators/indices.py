"""The conventional indices as an estimator."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayeshrv._tables import netcdf_bytes
from bayeshrv.conventional.series import choose_beats
from bayeshrv.conventional.settings import MAIN_INDICES, UNITS, Settings
from bayeshrv.conventional.table import Measured, imputed, measure, measure_whole
from bayeshrv.conventional.time_domain import FEWEST
from bayeshrv.estimators.base import Estimates, Retime, Windowed
from bayeshrv.recording import Recording
from bayeshrv.recording.spans import Span
from bayeshrv.signals.derive import usable_intervals

INDICES_FORMAT = 1


@dataclass(frozen=True)
class IndexEstimator(Settings):
    model: ClassVar[str] = "indices"
    signal: ClassVar[str] = "nn"  # their own, so that they are never ranked against a model
    title: ClassVar[str] = "indices"
    family: ClassVar[None] = None

    HAS_LIKELIHOOD: ClassVar[bool] = False
    FEWEST_BEATS: ClassVar[int] = FEWEST
    MAIN: ClassVar[tuple[str, ...]] = ("rmssd", *(one for one in MAIN_INDICES if one != "rmssd"))
    OPTIONS: ClassVar[tuple[str, ...]] = ("bands", "detrend")
    OTHER_OPTIONS: ClassVar[str] = "is for a model, and not for indices. Leave it out."

    @property
    def arguments(self) -> dict[str, Any]:
        own = {k: v for k, v in vars(self).items() if (k, v) != ("clock", "recorded")}
        return {"model": self.model, "signal": self.signal, **own, "bands": list(self.bands)}

    def unit(self, quantity: str) -> str:
        return UNITS[quantity]

    def prepare(self, recording: Recording, retime: Retime) -> tuple[Recording, Retime]:
        return recording, retime

    def estimate(self, data: tuple[Recording, Retime], seed: int) -> Measured:
        return measure_whole(data[0], self, data[1])

    def windowed(self, recording: Recording, seed: int) -> Windowed:
        """The beats are told apart and imputed once, in the whole recording."""
        chosen, ectopic = choose_beats(recording, self.clean), recording.labelling.ectopic
        beats_s = chosen.end_s[usable_intervals(chosen, "rr")[0]]
        draws = imputed(chosen, self)

        def estimate(span: Span) -> tuple[int, Estimates | str]:
            if (size := len(range(*span.within(beats_s)))) < FEWEST:
                return size, "too little data"
            first, last = span.within(chosen.end_s)
            own = [draw.slice(first, last) for draw in draws]
            result = measure(chosen.slice(first, last), self, ectopic[first:last], own)
            return result.n, result

        # NetCDF attributes can be neither Boolean nor None.
        storable = {"unit": "ms", "clean": int(self.clean), "detrend": self.detrend or 0.0}
        return Windowed(chosen, beats_s, estimate, chosen.warnings, self.arguments | storable)

    def quantiles(self, result: Measured, levels: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: levels * np.nan if isinstance(one, str) else one.quantiles(levels, result.length)
            for name, one in result.found.items()
        }

    def omissions(self, result: Measured) -> str:
        return result.reasons

    def to_bytes(self, result: Measured) -> bytes:
        table = result.summary()
        stored = table.astype({"unit": object, "reason": object}).to_xarray()
        stored = stored.assign_coords(index=table.index.tolist())
        attrs = {"bayeshrv_indices_format": INDICES_FORMAT, "clock": self.clock}
        return netcdf_bytes(stored.assign_attrs(attrs))

    def restore(self, content: bytes, data: Any) -> None:
        """The file keeps no beats to compare."""
