"""How much work a user can ask for. Inside these limits, 4 GB of memory are enough."""

from bayeshrv.errors import BayesHRVError, require_count

MAX_DRAWS = 200_000  # of all chains together
MAX_CHAINS = 64
MAX_PRIOR_VALUES = 100_000_000
MAX_TREE_MB = 2000
MAX_SEARCH, MAX_REPEATS = 10_000, 1000
# An array of draws or blocks by bins is worked on in parts of at most so many cells.
PART_CELLS = 8_000_000


def require_size(name: str, value: object, least: int, most: int) -> int:
    size = require_count(name, value, least)
    if size > most:
        raise BayesHRVError(f"{name} is {size:,} and the limit is {most:,}. Ask for fewer.")
    return size


def parts(total: int, cells_each: int) -> list[slice]:
    """Runs of `total` rows or columns, each of which holds `cells_each` cells."""
    step = max(PART_CELLS // cells_each, 1)
    return [slice(first, min(first + step, total)) for first in range(0, total, step)]
