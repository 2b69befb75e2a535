"""A fit's model refitted to other counts on the same bins, for cross-validation."""

from typing import TYPE_CHECKING

import numpy as np

from bayeshrv.inference.mode import find_mode

if TYPE_CHECKING:
    from bayeshrv.fits import Fit


def refit_log_bin_probability(fit: "Fit", counts: np.ndarray) -> np.ndarray:
    """Log probability of every bin at the mode for `counts`, climbing from the fit's own mode."""
    target = fit._target(np.asarray(counts))
    return target.log_bin_probability(find_mode(target, [target.to_link(fit._mode())]).point)[0]
