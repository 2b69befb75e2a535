"""What to fit: a family, its signal, K and priors, from arguments and an optional TOML spec."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from bayeshrv._files import PathLike, note_input
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.families import FAMILIES, Family
from bayeshrv.families.registry import find_family
from bayeshrv.inference.priors import Priors, check_priors

SPEC_FORMAT = 1
MAX_COMPONENTS = 10


@dataclass(frozen=True)
class Spec:
    """`components` is None where K is still to be chosen, and 1 for a family with none."""

    family: Family
    signal: str
    components: int | None
    priors: Priors


def resolve_spec(
    model: PathLike,
    *,
    signal: str | None = None,
    components: int | str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> Spec:
    """`model` is a family's name or a spec file, whose entries the other arguments override."""
    if isinstance(model, os.PathLike) or str(model).lower().endswith(".toml"):
        stored = _read_spec(Path(model))
        given = resolve_spec(
            stored.family.name, signal=signal or stored.signal, components=components, priors=priors
        )
        replaced = {
            name
            for p in stored.family.parameters
            if {p.name, p.reciprocal} & given.priors.keys()
            for name in (p.name, p.reciprocal)
        }
        kept = {name: prior for name, prior in stored.priors.items() if name not in replaced}
        return Spec(
            stored.family,
            given.signal,
            stored.components if components is None else given.components,
            check_priors(stored.family, given.signal, kept) | given.priors,
        )
    family = find_family(model)
    signal = signal or family.default_signal
    family.require_signal(signal)
    return Spec(
        family, signal, _components(family, components), check_priors(family, signal, priors)
    )


def _components(family: Family, components: int | str | None) -> int | None:
    if components is None:
        return family.default_components
    if not family.is_mixture:
        mixtures = ", ".join(name for name, other in FAMILIES.items() if other.is_mixture)
        raise BayesHRVError(f"{family.name} has no components. They apply to: {mixtures}.")
    if components == "auto":
        return None
    if not isinstance(components, Integral) or not 1 <= int(components) <= MAX_COMPONENTS:
        raise BayesHRVError(
            f"components is {components!r}. Give a number from 1 to {MAX_COMPONENTS}, or auto."
        )
    return int(components)


def _read_spec(path: Path) -> Spec:
    note_input(path)
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise BayesHRVError(
            f"{path}: not a readable model spec ({error}). Give a UTF-8 TOML file like those in "
            "models/, or a family's name."
        ) from error
    try:
        for key in table:
            require_choice("key", key, ("format", "family", "signal", "components", "priors"))
        if table.get("format", SPEC_FORMAT) != SPEC_FORMAT:
            raise BayesHRVError(
                f"Its format is {table['format']!r} and this version reads {SPEC_FORMAT}. "
                "Upgrade bayeshrv."
            )
        find_family(table.get("family"), "family")
        options = {key: table.get(key) for key in ("signal", "components", "priors")}
        return resolve_spec(table["family"], **options)
    except BayesHRVError as error:
        raise BayesHRVError(f"{path}: {error}") from error
