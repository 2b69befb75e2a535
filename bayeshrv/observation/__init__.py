"""How a family's values became the data that we have: the bins, the blocks of time, the order."""

from bayeshrv.families.base import Family
from bayeshrv.observation.base import Observation
from bayeshrv.observation.counts import Counts
from bayeshrv.observation.sequence import Intervals


def observation_type(family: Family) -> type[Observation]:
    return Intervals if family.uses_past else Counts
