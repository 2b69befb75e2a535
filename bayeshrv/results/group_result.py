"""`GroupComparison`: the plain record of a comparison, with shortcuts to its plot and its page."""

from pathlib import Path
from typing import TYPE_CHECKING

from bayeshrv._files import PathLike
from bayeshrv.hierarchy.record import GroupRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupComparison(GroupRecord):
    """The result of `bayeshrv.groups`. Estimates are posterior medians, in the parameter's unit.

    Attributes
    ----------
    groups
        Each group's mean with its interval, and the range that holds `prob` of new records.
    contrasts
        Each group's mean minus the reference's, with `p_above`, `p_below` and `p_negligible`.
        A positive parameter also has `ratio`, `ratio_lower` and `ratio_upper`. A paired study has
        the number of `pairs`, and the share of people expected to change the `same_way`.
    covariates
        The effect of one unit of each covariate, on the link scale.
    records
        Each record's `own` estimate, and the `estimate` that is shrunken towards its group.
    check
        The posterior predictive check.
    loo
        `elpd_diff` of the groups over no groups, and its `se_diff`; None for a single group.
    tree
        The draws, in ArviZ's conventions.
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The forest plot of the contrasts, or of the mean if there is one group."""
        from bayeshrv.plots import plot_forest  # Matplotlib is slow to import

        return plot_forest(self, ax=ax, contrasts=len(self.groups) > 1)

    def report(self, out: PathLike) -> Path:
        """Write one self-contained HTML page."""
        from bayeshrv.reporting.groups import groups_report

        return groups_report(self, out)
