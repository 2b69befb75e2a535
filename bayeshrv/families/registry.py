"""The families by name: those built in, those of installed plug-ins, and those registered."""

import runpy
import warnings
from collections.abc import Iterator, MutableMapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

from bayeshrv._files import PathLike, note_input
from bayeshrv.errors import BayesHRVError, BayesHRVWarning
from bayeshrv.families.base import Family
from bayeshrv.families.built_in import BUILT_IN

ENTRY_POINT_GROUP = "bayeshrv.families"
HOW_TO_ADD = "A family of your own needs bayeshrv.register_family first, or --plugin FILE."
_own: dict[str, Family] = {}


def register_family(family: Family) -> Family:
    """Make a family of your own known by its name, wherever a built-in one can be named.

    Registering a name again replaces the earlier family. A built-in name is refused. `batch` sends
    the family to its workers. The family is returned.
    """
    if not isinstance(family, Family):
        raise BayesHRVError(f"{family!r} is not a family. Give a bayeshrv.Family.")
    if family.name in BUILT_IN:
        raise BayesHRVError(f"{family.name} is a built-in family. Give yours another name.")
    _own[family.name] = family
    return family


def load_plugin(path: PathLike) -> None:
    """Run a Python file that the user named, and that registers families."""
    note_input(Path(path).expanduser())
    before = dict(_own)
    try:
        runpy.run_path(str(Path(path).expanduser()), run_name="bayeshrv_plugin")
    except Exception as error:
        raise BayesHRVError(
            f"{path}: the plug-in could not be run ({type(error).__name__}: {error}). "
            "Give a Python file that calls bayeshrv.register_family."
        ) from error
    if all(before.get(name) is family for name, family in _own.items()):
        raise BayesHRVError(f"{path}: it registers no family. Call bayeshrv.register_family in it.")


@cache
def _load_installed() -> None:
    """All of them at once, so that a name in a file never chooses which code runs."""
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            family = point.load()
            if getattr(family, "name", None) not in _own:
                register_family(family)
        except Exception as error:
            warnings.warn(
                f"The installed family {point.name} is left out ({type(error).__name__}: {error}). "
                "Mend or uninstall its package.",
                BayesHRVWarning,
                stacklevel=2,
            )


class _Families(MutableMapping[str, Family]):
    """Every family by name. Assigning to it is the same as `register_family`."""

    def __getitem__(self, name: str) -> Family:
        if name in BUILT_IN:
            module, _, attribute = BUILT_IN[name].home.rpartition(".")
            return getattr(import_module(f"{__package__}.{module}"), attribute)
        if name not in _own:
            _load_installed()
        return _own[name]

    def __setitem__(self, name: str, family: Family) -> None:
        if name != getattr(family, "name", name):
            raise BayesHRVError(f"The family is named {family.name}, not {name}. Use one name.")
        register_family(family)

    def __delitem__(self, name: str) -> None:
        del _own[name]

    def __iter__(self) -> Iterator[str]:
        _load_installed()
        return iter([*BUILT_IN, *_own])

    def __len__(self) -> int:
        return sum(1 for _ in self)


FAMILIES = _Families()


def find_family(name: object, what: str = "model") -> Family:
    if isinstance(name, str) and name in FAMILIES:
        return FAMILIES[name]
    raise BayesHRVError(
        f"Unknown {what} {name!r}. Choose one of: {', '.join(FAMILIES)}. {HOW_TO_ADD}"
    )
