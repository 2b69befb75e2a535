"""`Regression`: the plain record of a regression, with shortcuts to its figure and its page."""

from functools import cached_property

import pymc as pm

from bayeshrv.regression.record import RegressionRecord
from bayeshrv.results.paper import ForPaper


class Regression(RegressionRecord, ForPaper):
    """The result of `bayeshrv.regress`. Estimates are posterior medians.

    Attributes
    ----------
    terms
        The fixed effects, with `estimate`, `lower`, `upper` and `p_above` (zero) on the link
        scale. Under the log link it also has `ratio`, `ratio_lower` and `ratio_upper`.
    effects
        The answers, with the highest interaction first. Each is the ratio or difference that its
        `estimand` names, between model predictions that are averaged over the other predictors.
    cells
        For each combination of the main categorical predictors: the numbers of `subjects` and
        `records`, the observed `mean` and `sd`, and the model's `estimate`, `lower` and `upper`
        in the outcome's unit. Under the log link that estimate is the geometric mean.
    curve
        The same prediction along the leading continuous predictor `x`, if there is one.
    components
        The variance components, as SDs on the link scale, and the correlations.
    series
        For one person over time, the `baseline`, the `change`, the `usual_range` and the `latest`
        reading. Otherwise None.
    records
        Each record's `own` estimate, and its standard error `se` on the link scale.
    check
        The posterior predictive check.
    loo
        The leave-one-subject-out `elpd` and its `se`; None for one person.
    tree
        The draws, in ArviZ's conventions.
    """

    @cached_property
    def model(self) -> pm.Model:
        """The same regression as an ordinary PyMC model, to extend or to sample by hand."""
        return self._open_model()
