"""Serializing users' families for the workers of a batch, which never ran the user's script.

They are pickled in memory, as the tasks themselves are, and never written to a file.
"""

import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import lru_cache
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Bins, Family
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.families.registry import find_family, register_family


def _functions(family: Family) -> list[Any]:
    own = [family.log_bin_probability, family.draw, family.start, family.derive]
    return [*filter(None, own), *(parameter.prior for parameter in family.parameters)]


def _uninstalled_modules(families: Iterable[Family]) -> Iterator[ModuleType]:
    """Modules that define the families and are not installed, so that a worker may lack them."""
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    names = {getattr(f, "__module__", None) or "" for one in families for f in _functions(one)}
    for name in names - {"__main__"}:
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and not file.startswith(installed) and name.partition(".")[0] != "bayeshrv":
            yield sys.modules[name]


@lru_cache(maxsize=8)
def _unpack(content: bytes) -> list[Family]:
    """Cached, so that a worker meets the same families in every task and compiles them once."""
    return cloudpickle.loads(content)


class Parcel:
    """The users' own families among `names`. They are pickled once, when first sent."""

    def __init__(self, names: Iterable[str]) -> None:
        self._families = [
            find_family(name) for name in dict.fromkeys(names) if name not in BUILT_IN
        ]
        self._content = b""

    def __getstate__(self) -> dict[str, Any]:
        if self._families and not self._content:
            with ExitStack() as stack:
                for module in _uninstalled_modules(self._families):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
                try:
                    self._content = cloudpickle.dumps(self._families)
                except Exception as error:
                    raise BayesHRVError(
                        f"A family of your own cannot be sent to other processes ({error}). Keep "
                        "open files and the like out of its functions, or use one job."
                    ) from error
        return vars(self) | {"_families": []}

    def install(self) -> None:
        """Register the families in a worker. In the process that packed them, nothing is to do."""
        try:
            for family in _unpack(self._content) if self._content and not self._families else ():
                register_family(family)
        except ImportError as error:
            raise BayesHRVError(
                f"A worker cannot load a family of your own ({error}). Install that package there."
            ) from error


def fingerprint(family: Family) -> str:
    """Changes when the family's density, priors, bounds or code do, so that a batch refits."""
    values = {p.name: pt.dvector() if p.per_component else pt.dscalar() for p in family.parameters}
    bins = Bins(pt.dvector(), pt.dvector(), pt.dvector())
    priors = [parameter.prior(pt.dscalar(), pt.dscalar()) for parameter in family.parameters]
    facts: list[Any] = [(p.name, p.link, p.bounds, p.reciprocal) for p in family.parameters]
    for variable in ancestors([family.log_bin_probability(values, bins), *priors]):
        if variable.owner:
            facts.append(str(variable.owner.op))
        elif isinstance(variable, Constant) and isinstance(variable.data, np.ndarray | np.generic):
            facts.append(variable.data.tolist())
    for function in _functions(family):
        with suppress(OSError, TypeError):
            facts.append(inspect.getsource(function))
    return hashlib.sha256(repr(facts).encode()).hexdigest()
