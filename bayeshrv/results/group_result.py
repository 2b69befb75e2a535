"""`GroupComparison`: the plain record of a comparison, with its figure, page and methods."""

from bayeshrv.hierarchy.record import GroupRecord
from bayeshrv.results.paper import ForPaper


class GroupComparison(GroupRecord, ForPaper):
    """The result of `bayeshrv.groups`. Estimates are posterior medians, in the parameter's unit.

    Attributes
    ----------
    effects, cells
        The answers, and each group's observed values and estimate, as in `Regression`. Under the
        log link they are ratios and geometric means. Sentences, figures and tables rest on them.
    groups
        Each group's arithmetic mean with its interval, and the range for `prob` of new records.
    contrasts
        Each such mean minus the reference's, with `p_above`, `p_below` and `p_negligible`.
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
