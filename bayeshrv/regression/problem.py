"""A regression that is ready to be fitted."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.regression.design import Design
from bayeshrv.regression.effects import Questions


@dataclass(frozen=True)
class Problem:
    """`records` has each record's subject and cell (`group`), and its `own` estimate.

    `time` orders a subject's records, if their residuals are autocorrelated. `first_dates` holds
    the origin of each column that counts days.
    """

    records: pd.DataFrame
    evidence: Evidence
    design: Design
    questions: Questions
    time: pd.Series | None
    first_dates: dict[str, pd.Timestamp]

    def shown(self, name: str, values: Any) -> Any:
        """A column's values as the manifest has them."""
        if name not in self.first_dates:
            return values
        return self.first_dates[name] + pd.to_timedelta(values, unit="D").round("s")
