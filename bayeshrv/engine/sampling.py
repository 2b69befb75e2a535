"""NUTS on a compiled density, through nutpie."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayeshrv.engine.density import Density
from bayeshrv.engine.fallback import announce_fallback
from bayeshrv.errors import BayesHRVError

type Start = Callable[[np.random.Generator], np.ndarray]
type Trace = tuple[np.ndarray, dict[str, np.ndarray]]

# From nutpie's names to ArviZ's.
_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth"}


def _raise_failure(density: Density, z: np.ndarray, packed: np.ndarray) -> None:
    """Evaluate again in Python, where the error can be seen."""
    try:
        density.evaluate(np.array(z), packed)
        cause: Exception | None = None
    except Exception as error:
        cause = error
    raise BayesHRVError(
        f"{density.name}: its density raised {cause!r} during sampling, so there are no draws. "
        "Narrow the parameters' bounds or priors to where it is defined."
    ) from cause


def _sample_natively(
    density: Density, packed: np.ndarray, size: int, start: Start, draws: int, **settings: Any
) -> Trace:
    from bayeshrv.engine.native import NativeModel

    model = NativeModel(density, packed, size, start)
    try:
        z, stats = model.sample(list(_STATS), draws=draws, **settings)
    finally:
        if model.failed_at is not None:
            _raise_failure(density, model.failed_at, packed)
    return z, {_STATS[name]: values for name, values in stats.items()}


def _sample_in_python(
    density: Density, packed: np.ndarray, size: int, start: Start, draws: int, **settings: Any
) -> Trace:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    failures = []

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient, _ = density.evaluate(np.array(z), packed)
        except Exception:
            failures.append(np.array(z))
            raise
        finite = np.isfinite(value + gradient.sum())
        return float(value) if finite else -np.inf, np.array(gradient)

    model = from_pyfunc(
        size,
        lambda: log_density,
        lambda *_: lambda z: {"z": np.array(z)},
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda seed: start(np.random.default_rng(seed)),
    )
    try:
        tree = nutpie.sample(model, draws=draws, progress_bar=False, save_warmup=False, **settings)
    finally:
        if failures:
            _raise_failure(density, failures[0], packed)
    z = tree["posterior"]["z"].values
    if z.shape[:2] != (settings["chains"], draws) or np.isnan(z).any():
        raise KeyboardInterrupt  # nutpie swallows it and returns what it has
    return z, {ours: tree["sample_stats"][theirs].values for theirs, ours in _STATS.items()}


def run_nuts(
    density: Density, packed: np.ndarray, size: int, start: Start, **settings: Any
) -> Trace:
    """The draws of z (chain, draw, coordinate), and the sampler's statistics.

    `start` gives a chain's first point. `settings` are nutpie's, and must hold draws, chains, tune
    and seed.
    """
    if not density.is_native:
        return _sample_in_python(density, packed, size, start, **settings)
    try:
        return _sample_natively(density, packed, size, start, **settings)
    except BayesHRVError:
        raise
    except Exception as error:
        # A fault that is not the fast path's own is raised again by the public route.
        trace = _sample_in_python(density, packed, size, start, **settings)
        announce_fallback("nutpie or Numba", error)
        return trace
