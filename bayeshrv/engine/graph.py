"""A PyMC model's log density as a graph of values that we supply."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
from pytensor.graph.replace import graph_replace

type Tensor = Any


def log_density_at(
    model: pm.Model,
    values: Mapping[str, Tensor],
    output: Tensor,
    *,
    transformed: bool,
    inputs: Mapping[Tensor, Tensor] | None = None,
) -> tuple[Tensor, Tensor]:
    """The log density and `output`, with `values` for the free variables.

    If `transformed`, the values lie on PyMC's unconstrained scale, whose Jacobian is included.
    Otherwise they are the variables' own. `inputs` replaces the model's data and dimensions.
    """
    if not transformed:
        for variable in model.free_RVs:
            model.rvs_to_transforms[variable] = None
            model.rvs_to_values[variable] = variable.type(name=variable.name)
    replace = {model.rvs_to_values[model[name]]: value for name, value in values.items()}
    graphs = [model.logp(jacobian=transformed), *model.replace_rvs_by_values([output])]
    density, output = graph_replace(graphs, replace | dict(inputs or {}), strict=False)
    return density, output
