"""Whatever estimates something from a recording, behind one protocol. Only here are names known."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from bayeshrv._files import PathLike
from bayeshrv.conventional.settings import Bands, Settings
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.estimators.base import Estimator
from bayeshrv.estimators.indices import IndexEstimator
from bayeshrv.estimators.model import ModelEstimator
from bayeshrv.recording.clock import CLOCKS


def find_estimator(
    model: PathLike,
    *,
    clean: bool | None = None,
    bands: Bands | None = None,
    detrend: float | None = None,
    clock: str = "recorded",
    **options: Any,
) -> Estimator:
    """By a name or a spec file. Each takes the options that apply to it; see `refuse_unused`."""
    require_choice("clock", clock, CLOCKS)
    if model == IndexEstimator.model:
        return IndexEstimator(**vars(Settings.checked(clean is not False, bands, detrend, clock)))
    return ModelEstimator.checked(model, clock=clock, **options)


def find_model(model: PathLike, **options: Any) -> ModelEstimator:
    """For work that needs a likelihood."""
    if not isinstance(estimator := find_estimator(model, **options), ModelEstimator):
        raise BayesHRVError(
            f"The {estimator.title} have no likelihood, so they cannot be fitted, sampled or "
            "ranked. Take them with `bayeshrv indices`, or name a model such as stable."
        )
    return estimator


def estimator_of(stored: Mapping[Any, Any]) -> Estimator:
    """From `Estimator.arguments` or the attributes of windows. No family need be registered."""
    kind = IndexEstimator if stored["signal"] == IndexEstimator.signal else ModelEstimator
    arguments = {one.name: stored[one.name] for one in fields(kind) if one.name in stored}
    if "bands" in arguments:  # stored as a list or an array
        arguments["bands"] = tuple(arguments["bands"])
    return kind(**arguments)


def refuse_unused(estimators: Sequence[Estimator], **options: Any) -> None:
    """An option that none of them takes must not pass as if it had shaped the result."""
    for name, value in options.items():
        if value is not None and not any(name in one.OPTIONS for one in estimators):
            raise BayesHRVError(f"{name} {estimators[0].OTHER_OPTIONS}")
