"""How far the estimates would move if only the sinus beats were fitted."""

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Values
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.inference.mode import find_mode
from bayeshrv.inference.target import Target
from bayeshrv.signals import Signal

_MOST_SHOWN = 3


def cleaning_shift(target: Target, mode: Values, source: Signal) -> tuple[str, ...]:
    """A sentence that sets the mode beside that of the cleaned signal, if it has stray beats."""
    if source.when_cleaned is None:
        return ()
    try:
        cleaned = target.on(source.when_cleaned())
        found = find_mode(cleaned)
    except BayesHRVError:  # too little is left to fit, which --clean itself explains
        return ()
    if not found.converged:
        return ()
    after = scalar_columns(cleaned.from_link(found.point), 0)
    before = scalar_columns({p.name: np.asarray(mode[p.name]) for p in target.parameters}, 0)
    # A band is centred, so its location is near zero and says nothing, however far it moves.
    names = [name for name in before if not (source.unit == "SD" and name == "mu")]
    names = [name for name in names if target.family.is_mixture or "[" not in name]  # nor one lag
    by_change = sorted(names, key=lambda k: -abs(after[k] - before[k]) / (abs(before[k]) + 1e-12))
    moves = [
        f"{name} from {before[name]:.4g} to {after[name]:.4g}"
        for name in names
        if name in by_change[:_MOST_SHOWN]
    ]
    return (f"--clean would move {' and '.join(moves)}.",)
