"""A family's posterior as an estimator."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayeshrv._files import PathLike
from bayeshrv.engine.deferred import always_compiled
from bayeshrv.errors import BayesHRVError
from bayeshrv.estimators.base import Estimates, Retime, Windowed
from bayeshrv.families.base import Family, parameter_unit
from bayeshrv.families.registry import find_family
from bayeshrv.inference import storage
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.inference.held_out import choose_components
from bayeshrv.inference.identification import identification_notes
from bayeshrv.inference.nuts import USUAL_DRAWS
from bayeshrv.inference.posterior import infer
from bayeshrv.inference.priors import Priors
from bayeshrv.inference.record import FitRecord, make_target
from bayeshrv.inference.sensitivity import (
    cleaning_shift,
    clock_shift,
    shift_notes,
    steadiness_notes,
)
from bayeshrv.inference.spec import MAX_COMPONENTS, resolve_spec
from bayeshrv.inference.target import Target
from bayeshrv.recording import Recording
from bayeshrv.recording.spans import Span
from bayeshrv.signals import UNITS, Histogram, Signal, make_histogram, make_signal
from bayeshrv.signals.derive import BANDS_HZ, interpolated, usable_intervals
from bayeshrv.signals.histogram import MIN_VALUES, is_constant

MAX_INTERPOLATED = 0.1
_STORED = ("method", "dependence", "block_length", "model", "signal", "components", "priors")


@dataclass(frozen=True)
class ModelEstimator:
    """The fields are those of `fit`. `components` is None unless the family is a mixture.

    With `draws` None, MCMC stops early if its effective sample size is enough.
    """

    model: str
    signal: str
    components: int | str | None = None
    priors: Priors = field(default_factory=dict)
    method: str = "mcmc"
    dependence: str = "blocks"
    block_length: int | None = None
    draws: int | None = USUAL_DRAWS
    chains: int = 4
    progress: bool = False
    clock: str = "recorded"

    clean: ClassVar[None] = None
    HAS_LIKELIHOOD: ClassVar[bool] = True
    FEWEST_BEATS: ClassVar[int] = MIN_VALUES
    MAIN: ClassVar[tuple[str, ...]] = ()
    OPTIONS: ClassVar[tuple[str, ...]] = ("signal", "components")
    OTHER_OPTIONS: ClassVar[str] = "is for the indices. Add --model indices, or leave it out."

    @classmethod
    def checked(
        cls,
        model: PathLike,
        *,
        signal: str | None = None,
        components: int | str | None = None,
        priors: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> Self:
        """A spec file is read here, so that no worker needs it."""
        spec = resolve_spec(model, signal=signal, components=components, priors=priors)
        k = (spec.components or "auto") if spec.family.is_mixture else None
        return cls(spec.family.name, spec.signal, k, spec.priors, **settings)

    @property
    def family(self) -> Family:
        return find_family(self.model)

    @property
    def title(self) -> str:
        return f"{self.model} model of {self.signal}"

    @property
    def arguments(self) -> dict[str, Any]:
        stored = {name: getattr(self, name) for name in _STORED}
        return stored if self.clock == "recorded" else stored | {"clock": self.clock}

    def unit(self, quantity: str) -> str:
        return parameter_unit(quantity, UNITS[self.signal])

    def prepare(self, recording: Recording, retime: Retime) -> Signal:
        return make_signal(retime(recording), self.signal)

    def _on_own_clock[D: Signal | Histogram](self, data: D) -> D | Signal:
        """The ideal clock starts from the ticks of the clock that did the rounding."""
        if self.clock == "ideal" and isinstance(data, Signal) and data.on_effective_clock:
            return data.on_effective_clock()
        return data

    def _binned(self, data: Signal | Histogram) -> tuple[Histogram, Signal | None]:
        if isinstance(data, Histogram):
            return data, None
        return make_histogram(data, block_length=self.block_length), data

    def target(self, data: Signal | Histogram) -> Target:
        if isinstance(self.components, str):
            raise BayesHRVError('Only `fit` takes components="auto". Give a number here.')
        histogram, source = self._binned(data)
        return make_target(self.family, self.priors, histogram, self.components, source, self.clock)

    def _with_best_components(self, data: Signal | Histogram, seed: int) -> FitRecord:
        histogram, _ = self._binned(data)
        quick = replace(self, method="map", dependence="blocks", draws=50)
        with always_compiled(self.method == "mcmc"):  # as it will be for the draws
            fits = [
                replace(quick, components=k).posterior(histogram, 0)[0]
                for k in range(1, MAX_COMPONENTS + 1)
            ]
        k, evidence = choose_components(fits)
        return replace(
            replace(self, components=k).estimate(data, seed), component_evidence=evidence
        )

    def posterior(self, data: Signal | Histogram, seed: int) -> tuple[FitRecord, Target]:
        target, source = self.target(data), data if isinstance(data, Signal) else None
        merge = None
        if self.block_length:  # a histogram that the user made may have shorter blocks
            first_block = target.histogram.block_counts[0].sum()
            merge = 1 if source else max(1, round(self.block_length / first_block))
        options = ("method", "dependence", "draws", "chains", "progress")
        fit = infer(target, merge=merge, seed=seed, **{k: getattr(self, k) for k in options})
        settings = fit.settings | {
            "clock": self.clock,
            "block_length": self.block_length and int(self.block_length),
            "excluded": {reason: int(n) for reason, n in source.excluded.items()} if source else {},
            "simulated": bool(source and source.simulated),
        }
        cautions = (*source.warnings, *cleaning_shift(target, fit.mode(), source)) if source else ()
        notes = (*fit.warnings, *identification_notes(fit, source), *steadiness_notes(target))
        return replace(fit, settings=settings, warnings=(*cautions, *notes)), target

    def estimate(self, data: Signal | Histogram, seed: int) -> FitRecord:
        data = self._on_own_clock(data)
        if self.components == "auto":
            return self._with_best_components(data, seed)
        fit, target = self.posterior(data, seed)
        if self.clock == "ideal":
            return fit
        shift = {
            "clock_shift": clock_shift(fit, target, data if isinstance(data, Signal) else None)
        }
        fit = replace(fit, settings=fit.settings | shift)
        return replace(fit, warnings=(*fit.warnings, *shift_notes(fit)))

    def windowed(self, recording: Recording, seed: int) -> Windowed:
        if self.components == "auto":
            raise BayesHRVError(
                "Windows compare only if they share one K. Give components a number."
            )
        source = self._on_own_clock(make_signal(recording, self.signal))
        is_band = self.signal in BANDS_HZ
        beats_s = source.time_s
        if is_band:  # it is sampled evenly in time, so its samples are not beats
            beats_s = recording.end_s[usable_intervals(recording, self.signal)[0]]

        def estimate(span: Span) -> tuple[int, Estimates | str]:
            n_beats = len(range(*span.within(beats_s)))
            part = replace(source.slice(*span.within(source.time_s)), n_beats=n_beats, warnings=())
            if min(n_beats, size := part.values.size) < MIN_VALUES:
                return size, "too little data"
            if is_band and interpolated(part.time_s, beats_s).mean() > MAX_INTERPOLATED:
                return size, "interpolated"
            return size, "constant" if is_constant(part.values) else self.posterior(part, seed)[0]

        attrs = {"signal": self.signal, "unit": source.unit, "model": self.model}
        settings = {"method": self.method, "dependence": self.dependence, "seed": seed}
        return Windowed(recording, beats_s, estimate, source.warnings, attrs | settings)

    def quantiles(self, result: FitRecord, levels: np.ndarray) -> dict[str, np.ndarray]:
        columns = scalar_columns(result.draws(), 1)
        return {name: np.quantile(draws, levels) for name, draws in columns.items()}

    def omissions(self, result: FitRecord) -> str:
        return ""

    def to_bytes(self, result: FitRecord) -> bytes:
        return storage.to_bytes(result)

    def restore(self, content: bytes, data: Signal) -> FitRecord | None:
        """A fit sees only the counts. The edges' last digits may differ between machines."""
        earlier = storage.read_record(io.BytesIO(content))
        then, (now, _) = earlier.histogram, self._binned(self._on_own_clock(data))
        is_same = np.array_equal(then.block_counts, now.block_counts) and np.allclose(
            then.edges, now.edges, rtol=1e-9, atol=1e-9
        )
        return earlier if is_same else None
