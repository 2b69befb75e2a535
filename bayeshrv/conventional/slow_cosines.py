"""The long-run variance of a sum whose terms are correlated over much of the recording.

The slowest cosine transforms of the terms are nearly independent Gaussians, whose variances trace
the spectrum (Müller 2007, 2014). The sum's variance is that spectrum near frequency zero, which no
transform sees. So the spectrum is modelled as white noise plus one AR(1),

    f(j) = level * (1 - share + share / (1 + (pi * j * memory)^2)),

where `memory` is the time constant, as a fraction of the recording. Given this shape, a flat prior
on the log level makes the sum a Student's t, with a degree of freedom for each transform. The
indices and the fits each average over a grid of shapes, with priors of their own.
"""

import numpy as np


def cosine_power(terms: np.ndarray, most: int) -> np.ndarray:
    """(transform, column), scaled so that white noise gives the variance of its sum."""
    from scipy.fft import dct

    return dct(terms, axis=0)[1 : most + 1] ** 2 / 2


def weigh_shapes(
    power: np.ndarray,
    share: np.ndarray,
    memory: np.ndarray,
    least_level: float = 0.0,
    skipped: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """By shape and column, the log likelihood up to a constant, and the scale of the sum's t.

    `power` lacks the `skipped` slowest transforms.
    """
    share, memory, transforms = share.reshape(-1, 1), memory.reshape(-1, 1), len(power)
    order = skipped + np.arange(1, transforms + 1)
    spectra = 1 - share + share / (1 + (np.pi * order * memory) ** 2)
    of_sum = 1 + share * memory * np.expm1(-1 / memory)
    level = np.maximum((1 / spectra) @ power / transforms, least_level)
    log_likelihood = -(transforms * np.log(level) + np.log(spectra).sum(axis=1, keepdims=True)) / 2
    return log_likelihood, np.sqrt(level * of_sum)
