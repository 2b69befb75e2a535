"""R-hat, effective sample size and divergences, and the warning for each failure."""

from dataclasses import dataclass

import numpy as np

MAX_R_HAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Diagnostics:
    r_hat: dict[str, float]
    ess_bulk: dict[str, float]
    problems: tuple[str, ...]


def diagnose(columns: dict[str, np.ndarray], diverging: np.ndarray, *, remedy: str) -> Diagnostics:
    """Diagnose scalar quantities given as (chain, draw) arrays."""
    from arviz_stats.base import array_stats

    r_hat, ess = {}, {}
    for name, draws in columns.items():
        if np.ptp(draws) == 0 and name.startswith(("weight", "p_inf")):
            continue  # constant by construction, as the weight of a lone component is
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat[name] = float(array_stats.rhat(draws, chain_axis=0, draw_axis=1))
            ess[name] = float(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk"))
    problems = []
    worst = max(r_hat, key=lambda name: np.nan_to_num(r_hat[name], nan=np.inf))
    if not r_hat[worst] <= MAX_R_HAT:
        problems.append(
            f"The fit did not converge: the chains disagree about {worst} (R-hat "
            f"{r_hat[worst]:.3f}, above {MAX_R_HAT}), so do not rely on the estimates. {remedy}"
        )
    worst = min(ess, key=lambda name: np.nan_to_num(ess[name]))
    if not ess[worst] >= MIN_ESS:
        problems.append(
            f"The draws of {worst} are worth only {ess[worst]:.0f} independent ones (bulk ESS, "
            f"below {MIN_ESS}), so the ends of its interval are imprecise. {remedy}"
        )
    if diverging.any():
        problems.append(
            f"{diverging.sum()} of {diverging.size} steps diverged: the sampler could not follow "
            f"part of the posterior, so the intervals may be too narrow. {remedy}"
        )
    return Diagnostics(r_hat, ess, tuple(problems))


def tail_ess(draws: np.ndarray) -> float:
    """The smaller effective sample size of the 5 and 95 % quantiles, from (chain, draw)."""
    from arviz_stats.base import array_stats

    return float(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="tail", prob=0.05))


def scalar_columns(values: dict[str, np.ndarray], leading: int) -> dict[str, np.ndarray]:
    """Split per-component arrays into `name[k]`, keeping `leading` dimensions."""
    columns = {}
    for name, value in values.items():
        if np.ndim(value) == leading:
            columns[name] = value
        else:
            columns |= {f"{name}[{k}]": value[..., k] for k in range(value.shape[-1])}
    return columns
