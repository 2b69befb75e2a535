"""`Fit`: the plain record of a fit, with shortcuts to all that can be done with it."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv._files import PathLike, note_input, write_bytes
from bayeshrv.errors import BayesHRVError, BayesHRVWarning
from bayeshrv.inference.check import Check, check
from bayeshrv.inference.datatree import to_datatree
from bayeshrv.inference.dynamic import forecasts
from bayeshrv.inference.dynamic.check import DynamicCheck, check_dynamic
from bayeshrv.inference.loo import loo
from bayeshrv.inference.record import FitRecord, family_of
from bayeshrv.inference.storage import read_record, to_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(FitRecord):
    """The result of `bayeshrv.fit` or `bayeshrv.load`.

    `tree` follows ArviZ's conventions. Its `posterior` allows for dependence between beats unless
    that was turned off, and `plain_posterior` never does. It is small, since it holds counts and
    not values. `to_datatree` adds what ArviZ's predictive plots and sensitivity checks need.
    """

    def check(self, *, prob: float = 0.95, seed: int = 0) -> Check:
        """The posterior predictive check against the histogram."""
        return check(self, prob=prob, seed=seed)

    def loo(self) -> Any:
        """PSIS-LOO with one entry for each value, which `arviz.compare` takes.

        Its standard errors are for independent values; `bayeshrv.compare` allows for dependence.
        """
        return loo(self)

    def to_datatree(self, *, max_mb: float = 200, seed: int = 0) -> xr.DataTree:
        """The posterior with observed_data, posterior_predictive, log_likelihood and log_prior.

        Every value is kept, at the middle of its bin, and the draws are thinned so that the tree
        takes about `max_mb` megabytes at most. docs/pymc-and-arviz.md says what each group is for.
        """
        return to_datatree(self, max_mb, seed)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """The histogram with the predictive band; see `bayeshrv.plots.plot_fit`."""
        from bayeshrv.plots import plot_fit  # Matplotlib is slow to import

        return plot_fit(self, ax=ax, **options)

    def save(self, path: PathLike) -> Path:
        """Write one NetCDF file, which `bayeshrv.load`, ArviZ and xarray open."""
        return write_bytes(path, to_bytes(self))


class DynamicFit(Fit):
    """A `Fit` of the model `dynamic`, which also has its `forecasts`, `scale` and `spectrum`."""

    def check(self, *, prob: float = 0.95, seed: int = 0) -> DynamicCheck:
        """The check against the histogram, with the `calibration` of the one-step forecasts and
        the `autocorrelation` of their errors."""
        return check_dynamic(self, prob=prob, seed=seed)

    def log_bin_probability(
        self, n: int | None = 20, plain: bool = False, edges: np.ndarray | None = None
    ) -> np.ndarray:
        """(draw, bin) log probabilities in the long run. Each draw takes a simulation."""
        return super().log_bin_probability(n, plain, edges)

    def forecasts(self) -> pd.DataFrame:
        """Each increment, with the centre and scale of its forecast at the posterior mode."""
        return forecasts.forecasts(self)

    def scale(self, prob: float = 0.95) -> pd.DataFrame:
        """The size of a beat's unpredictable part through the recording, in ms.

        A row is one of up to 288 stretches of equal length, and is empty in a gap. `estimate` is
        the stretch's geometric mean, with `lower` and `upper` from the posterior. The scales of
        single beats lie between `calm` and `lively`, with the same probability.
        """
        return forecasts.scale(self, prob)

    def spectrum(self, prob: float = 0.95) -> pd.DataFrame:
        """The power of the intervals that the memory implies, in ms²/Hz, by frequency.

        Beats count as evenly spaced. The innovations have the variance of the forecasts' errors.
        """
        return forecasts.spectrum(self, prob)

    def loo(self) -> NoReturn:
        raise BayesHRVError(
            "dynamic has no LOO, because a value that is left out still shapes the forecasts after "
            "it. bayeshrv.compare scores it on held-out stretches."
        )

    def to_datatree(self, *, max_mb: float = 200, seed: int = 0) -> NoReturn:
        raise BayesHRVError(
            "ArviZ's predictive plots and LOO take values as exchangeable, and dynamic does not. "
            "Give ArviZ the fit's `tree` for the posterior, and use its `check` for predictions."
        )


def as_fit(record: FitRecord) -> Fit:
    return (DynamicFit if record.sequence else Fit)(**vars(record))


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote. It needs neither the recording nor a spec.

    The file holds no code, and none is run for it. A fit of a family that is not registered still
    gives its summary and draws.
    """
    if not Path(path).is_file():
        raise BayesHRVError(f"{path}: no such file. Give the path of a saved fit.")
    note_input(path)
    try:
        fit = as_fit(read_record(path))
    except BayesHRVError as error:
        raise BayesHRVError(f"{path}: {error}") from error
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise BayesHRVError(
            f"{path}: not a saved fit, or a damaged one. Give a file that Fit.save or "
            "`bayeshrv fit --out` wrote."
        ) from error
    try:
        family_of(fit)
    except BayesHRVError as error:
        warnings.warn(f"{path}: {error}", BayesHRVWarning, stacklevel=2)
    return fit
