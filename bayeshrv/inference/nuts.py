"""NUTS through nutpie, in coordinates whitened by the Laplace approximation at the mode.

That leaves the sampler little to adapt, so its warm-up is short. If a run fails its convergence
checks, a more careful one takes its place.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayeshrv._progress import chains_progress
from bayeshrv.engine.whitening import whitening
from bayeshrv.inference.diagnostics import Diagnostics, diagnose, scalar_columns, tail_ess
from bayeshrv.inference.target import Target

USUAL_DRAWS = 1000  # of each chain
ENOUGH_ESS = 1000  # the Monte Carlo error of a 2.5 % quantile is then 0.085 posterior SDs
_USUAL = {"tune": 300, "maxdepth": 7, "target_accept": 0.85}
_BRIEF = _USUAL | {"tune": 120, "draws": 450}
_CAREFUL = {"tune": 600, "maxdepth": 8, "adaptation": "low_rank", "target_accept": 0.95}
# Each step is slow there, and the whitened posterior so nearly Gaussian that three steps cross it.
_LONG_SEQUENCE = {"tune": 100, "maxdepth": 2, "target_accept": 0.8}


def _closed_ranges(target: Target, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A range with one bound gets a second, far beyond any mass."""
    has_low, has_high, far = np.isfinite(target.lower), np.isfinite(target.upper), 30 * target.units
    low = np.where(has_high & ~has_low, guide.min(axis=0) - far, target.lower)
    return low, np.where(has_low & ~has_high, guide.max(axis=0) + far, target.upper)


def _attempts(target: Target, draws: int | None) -> Iterator[dict[str, Any]]:
    """nutpie's settings for each run in turn. Vectors mix too slowly for a brief one."""
    if draws is None and not any(p.per_component for p in target.parameters):
        yield _BRIEF
    length = {"draws": draws or USUAL_DRAWS}
    yield (_LONG_SEQUENCE if target.is_long else _USUAL) | length
    yield _CAREFUL | length


def sample_nuts(
    target: Target, guide: np.ndarray, *, draws: int | None, chains: int, seed: int, progress: bool
) -> tuple[np.ndarray, dict[str, np.ndarray], Diagnostics]:
    """Draws on the link scale (chain, draw, coordinate), the sampler's statistics, and its checks.

    `guide` holds rough draws that set the whitening. With `draws` None, a brief run stands if it
    passes the checks and every bulk and tail effective sample size reaches `ENOUGH_ESS`.
    """
    table = whitening(guide, *_closed_ranges(target, guide))
    simpler = "fewer --components" if target.family.is_mixture else "another --model"
    remedy = f"Try {simpler}, or more draws with `bayeshrv fit --draws`."
    for attempt in _attempts(target, draws):
        settings = attempt | {"chains": chains, "seed": seed}
        if progress:
            settings["progress_callback"] = chains_progress(f"Sampling {target.family.name}")
        eta, stats = target.sample(table, **settings)
        columns = scalar_columns(target.named(eta), 2)
        diagnostics = diagnose(columns, stats["diverging"], remedy=remedy)
        if attempt is _BRIEF:
            sizes = [*diagnostics.ess_bulk.values(), *map(tail_ess, columns.values())]
            is_done = not diagnostics.problems and all(size >= ENOUGH_ESS for size in sizes)
        else:
            too_few_to_pass = attempt["draws"] * chains < 1000 and not stats["diverging"].any()
            is_done = not diagnostics.problems or too_few_to_pass
        if is_done:
            break
    return eta, stats, diagnostics
