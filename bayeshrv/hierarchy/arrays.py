"""The evidence and the design as the flat arrays that the model of groups is compiled for.

A subject who is seen in several groups has two cases, an ordinary and an odd one, each with a copy
of each of its records. A term is one quadrature node of one case, and a row is one copy in a term.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import helmert

from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.evidence import Evidence

type Arrays = Mapping[str, Any]

NODES = 15
ODD_PRIOR, ODD_FACTOR = 0.02, 6.0


def is_paired(d: Arrays) -> bool:
    return "arm_of" in d


def has_closed_form(d: Arrays) -> bool:
    return "node" not in d


def _zero_sum_basis(sets: list[np.ndarray], size: int) -> np.ndarray:
    """Orthonormal columns that span the differences within each set of entries."""
    return np.hstack([np.zeros((size, 0)), *(np.eye(size)[:, s] @ helmert(s.size).T for s in sets)])


def _arms(design: Design, responds: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    """A group is lone if none of its people is seen in another."""
    arm_of = design.arm_of
    arms = [np.flatnonzero(arm_of == arm) for arm in range(arm_of.max() + 1)]
    is_lone = np.bincount(design.group, responds[design.subject]) == 0
    sizes = np.bincount(arm_of)[arm_of]
    return {
        "arm_of": arm_of,
        "arm_mean": (arm_of[:, None] == arm_of) / sizes,
        "arm_size": sizes.astype(float),
        "is_lone": is_lone.astype(float),
        "arm_basis": _zero_sum_basis([np.unique(arm_of[~is_lone])], len(arms))[arm_of],
        "tilt_basis": _zero_sum_basis(arms, arm_of.size),
        # Two conditions have one difference, which cannot tell whose response is the wider.
        "width_basis": _zero_sum_basis([arm for arm in arms if arm.size > 2], arm_of.size),
        "least_change_sd": np.array([np.median(sd) * math.sqrt(2) / 2]),
    }


def _quadrature(case: np.ndarray, nodes: int) -> dict[str, np.ndarray]:
    sizes = np.where(np.bincount(case) > 1, nodes, 1)
    first = np.cumsum(sizes) - sizes
    rules = {n: np.polynomial.hermite_e.hermegauss(n) for n in (1, nodes)}
    places, weights = (np.concatenate([rules[n][k] for n in sizes]) for k in (0, 1))
    return {
        "middle_term": first + sizes // 2,
        "term_case": np.repeat(np.arange(sizes.size), sizes),
        "node": places,
        "log_weight": np.log(weights / math.sqrt(2 * math.pi)) + places**2 / 2,
        "row_copy": np.repeat(np.arange(case.size), sizes[case]),
        "row_term": np.concatenate([first[s] + np.arange(sizes[s]) for s in case]),
    }


def model_data(
    evidence: Evidence, design: Design, merge_groups: bool = False
) -> dict[str, np.ndarray]:
    """Which arrays there are tells which form of the model applies."""
    responds, weight, link = design.responds, design.weight, evidence.link
    if merge_groups:
        design = replace(design, groups=["all"], group=np.zeros_like(design.group))
    odd_case = np.where(responds, responds.size + np.cumsum(responds) - 1, np.arange(responds.size))
    twice = np.flatnonzero(responds[design.subject])
    record = np.r_[np.arange(design.subject.size), twice]
    case = np.r_[design.subject, odd_case[design.subject[twice]]]
    members = [design.group == g for g in range(design.group.max() + 1)]
    data = {
        "group_peak": np.array([evidence.peak[rows].mean() for rows in members]),
        "group_sd": np.array([np.median(evidence.sd[rows]) for rows in members]),
        "group_size": np.array([np.unique(design.subject[rows]).size for rows in members], float),
        "group_x": np.array([design.x[rows].mean(axis=0) for rows in members]),
        "range": evidence.clip(np.array([-1e6, 1e6])),
        **{f"kernel_{name}": values for name, values in vars(evidence.kernels).items()},
        "bound": evidence.bound,
        "side": evidence.side,
        "odd_case": odd_case,
        "case_subject": np.r_[np.arange(responds.size), np.flatnonzero(responds)],
        "copy_record": record,
        "copy_case": case,
        "copy_group": design.group[record],
        "copy_repeated": design.repeated[record].astype(float),
        "copy_x": design.x[record],
        "copy_weight": weight[record],
        "copy_factor": np.where(case < responds.size, 1.0, ODD_FACTOR),
        "copy_peak": evidence.peak[record],
        "copy_sd": evidence.sd[record],
    }
    is_gaussian = evidence.exact is None and np.isinf([link.low, link.high]).all()
    if responds.any():
        data |= _arms(design, responds, evidence.sd)
        if is_gaussian:
            return data
    return data | _quadrature(case, 1 if is_gaussian else NODES)
