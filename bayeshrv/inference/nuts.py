"""NUTS through nutpie, in coordinates whitened by the Laplace approximation at the mode.

That leaves the sampler little to adapt, so its warm-up is short. If a run fails its convergence
checks, a more careful one takes its place. If that fails by divergences alone, a last one has a
still smaller step size.
"""

from typing import Any, NamedTuple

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
_SMALL_STEP_SIZE = _CAREFUL | {"target_accept": 0.995}
# Each step is slow there, and the whitened posterior so nearly Gaussian that three steps cross it.
_LONG_SEQUENCE = {"tune": 100, "maxdepth": 2, "target_accept": 0.8}


class _Run(NamedTuple):
    """Draws on the link scale (chain, draw, coordinate), the sampler's statistics, and checks."""

    eta: np.ndarray
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics

    @property
    def diverged(self) -> bool:
        return bool(self.stats["diverging"].any())


def _closed_ranges(target: Target, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A range with one bound gets a second, far beyond any mass."""
    has_low, has_high, far = np.isfinite(target.lower), np.isfinite(target.upper), 30 * target.units
    low = np.where(has_high & ~has_low, guide.min(axis=0) - far, target.lower)
    return low, np.where(has_low & ~has_high, guide.max(axis=0) + far, target.upper)


def sample_nuts(
    target: Target, guide: np.ndarray, *, draws: int | None, chains: int, seed: int, progress: bool
) -> _Run:
    """The first run that passes its checks, or else the last one.

    `guide` holds rough draws that set the whitening. With `draws` None, a brief run stands if it
    passes the checks and every bulk and tail effective sample size reaches `ENOUGH_ESS`.
    """
    table = whitening(guide, *_closed_ranges(target, guide))
    simpler = "fewer --components" if target.family.is_mixture else "another --model"
    remedy = f"Try {simpler}, or more draws with `bayeshrv fit --draws`."

    def run(settings: dict[str, Any]) -> _Run:
        settings = {"draws": draws or USUAL_DRAWS, "chains": chains, "seed": seed} | settings
        if progress:
            settings["progress_callback"] = chains_progress(f"Sampling {target.family.name}")
        eta, stats = target.sample(table, **settings)
        columns = scalar_columns(target.named(eta), 2)
        return _Run(eta, stats, diagnose(columns, stats["diverging"], remedy=remedy))

    mixes_slowly = any(p.per_component for p in target.parameters)
    if draws is None and not mixes_slowly:
        last = run(_BRIEF)
        columns = scalar_columns(target.named(last.eta), 2)
        sizes = [*last.diagnostics.ess_bulk.values(), *map(tail_ess, columns.values())]
        if not last.diagnostics.problems and all(size >= ENOUGH_ESS for size in sizes):
            return last
    last = run(_LONG_SEQUENCE if target.is_long else _USUAL)
    too_few_to_pass = last.stats["diverging"].size < 1000 and not last.diverged
    if last.diagnostics.problems and not too_few_to_pass:
        last = run(_CAREFUL)
    if last.diverged and len(last.diagnostics.problems) == 1:
        last = run(_SMALL_STEP_SIZE)
    return last
