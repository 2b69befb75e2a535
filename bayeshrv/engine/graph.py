"""A PyMC model's log density as a graph of values that we supply, and graphs as functions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import graph_replace

type Tensor = Any


def log_density_at(
    model: pm.Model, values: Mapping[str, Tensor], output: Tensor, *, transformed: bool
) -> tuple[Tensor, Tensor]:
    """The log density and `output`, with `values` for the free variables.

    If `transformed`, the values lie on PyMC's unconstrained scale, whose Jacobian is included.
    Otherwise they are the variables' own.
    """
    if not transformed:
        for variable in model.free_RVs:
            model.rvs_to_transforms[variable] = None
            model.rvs_to_values[variable] = variable.type(name=variable.name)
    replace = {model.rvs_to_values[model[name]]: value for name, value in values.items()}
    graphs = [model.logp(jacobian=transformed), *model.replace_rvs_by_values([output])]
    density, output = graph_replace(graphs, replace, strict=False)
    return density, output


def interpreted(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    """Any graph as a function that compiles nothing, for a few thousand calls at most."""
    # Even in this mode, PyTensor would compile an inner graph such as logsumexp's to C.
    with pytensor.config.change_flags(cxx=""):
        function = pytensor.function(
            list(inputs), list(outputs), mode="FAST_COMPILE", on_unused_input="ignore"
        )
    return np.errstate(all="ignore")(function)  # a branch that `switch` discards may overflow
