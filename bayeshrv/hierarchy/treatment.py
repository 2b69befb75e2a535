"""Whether the records enter the model of groups through their posteriors or their counts.

A short record's likelihood for a shape such as alpha is skewed: near the Gaussian end of the range
it looks more precise than it is. Gaussians matched to the posteriors then pull a group's mean
towards that end. A scale shows no such pull. benchmarks/short_cohorts.py measures both.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayeshrv.errors import BayesHRVError
from bayeshrv.families import Family
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.joint import from_counts
from bayeshrv.hierarchy.links import source_parameter
from bayeshrv.inference.record import FitRecord
from bayeshrv.signals.derive import BANDS_HZ, RESAMPLING_HZ

ENOUGH_BEATS = 10_000


def needs_counts(family: Family, name: str, signal: str, records: pd.DataFrame) -> bool:
    """Whether the parameter is a bounded shape, and some group's median record is short.

    `records` has each record's `group`, and its number of values `n`.
    """
    parameter = source_parameter(family, name)
    if parameter is None or parameter.link == "simplex" or not np.isfinite(parameter.bounds).all():
        return False
    values = records.groupby("group")["n"].median().min()
    # A band is resampled, and each second of it counts as a beat.
    return bool(values / (RESAMPLING_HZ if signal in BANDS_HZ else 1) < ENOUGH_BEATS)


def treat_records(
    stored: Evidence,
    fits: Iterable[FitRecord] | None,
    name: str,
    *,
    joint: bool | None,
    needed: bool,
) -> tuple[Evidence, list[str]]:
    """The evidence that `joint` asks for, and any warning. None takes the counts if `needed`.

    There are no `fits` to pool where their counts were deconvolved for the ideal clock.
    """
    if joint:
        if fits is None:
            raise BayesHRVError(
                "--joint pools counts, which on the ideal clock are estimates, so it would drop "
                "the uncertainty of the deconvolution. Leave --joint out."
            )
        return from_counts(fits, name, stored), []
    if not needed:
        return stored, []
    remedy = "Use --joint (joint=True)."
    if fits is None:
        remedy = "On the ideal clock, only longer records mend that."
    elif joint is None:
        try:
            return from_counts(fits, name, stored), []
        except BayesHRVError as error:
            remedy = f"Their counts would mend that, but could not be used: {error}"
    return stored, [
        f"The records are short, so their posteriors pull each group's mean of {name} towards "
        f"light tails, and its interval often misses. Contrasts suffer much less. {remedy}"
    ]
