"""NUTS on a compiled density, through nutpie."""

from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from bayeshrv.engine.density import Density, announce_fallback
from bayeshrv.engine.whitening import Start, Whitened
from bayeshrv.errors import BayesHRVError

type Trace = tuple[np.ndarray, dict[str, np.ndarray]]

# From nutpie's names to ArviZ's.
_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth"}


def _raise_failure(posterior: Whitened, z: np.ndarray) -> None:
    """Evaluate again in Python, where the error can be seen."""
    try:
        posterior.evaluate(z)
        cause: Exception | None = None
    except Exception as error:
        cause = error
    raise BayesHRVError(
        f"{posterior.density.name}: its density raised {cause!r} during sampling, so there are no "
        "draws. Narrow the parameters' bounds or priors to where it is defined."
    ) from cause


def _sample_natively(
    posterior: Whitened, size: int, start: Start, draws: int, **settings: Any
) -> Trace:
    from bayeshrv.engine.native import NativeModel

    model = NativeModel(posterior, size, start)
    try:
        z, stats = model.sample(list(_STATS), draws=draws, **settings)
    finally:
        if model.failed_at is not None:
            _raise_failure(posterior, model.failed_at)
    return z, {_STATS[name]: values for name, values in stats.items()}


def _sample_in_python(
    posterior: Whitened, size: int, start: Start, draws: int, **settings: Any
) -> Trace:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    failures = []

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = posterior.evaluate(z)
        except Exception:
            failures.append(np.array(z))
            raise
        finite = np.isfinite(value + gradient.sum())
        return value if finite else -np.inf, gradient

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
            _raise_failure(posterior, failures[0])
    z = tree["posterior"]["z"].values
    if z.shape[:2] != (settings["chains"], draws) or np.isnan(z).any():
        raise KeyboardInterrupt  # nutpie swallows it and returns what it has
    return z, {ours: tree["sample_stats"][theirs].values for theirs, ours in _STATS.items()}


def import_sampler() -> None:
    """Import what nutpie will, in an order that saves a second.

    For each optional package that is missing, arviz_base inspects the whole call stack. That is
    slow beneath the nested imports by which nutpie reaches it.
    """
    with suppress(Exception):  # whatever is amiss is met again, and handled, by `_sample`
        import_module("arviz_base")
        import_module("bayeshrv.engine.native")


def _sample(posterior: Whitened, size: int, start: Start, **settings: Any) -> Trace:
    if not posterior.density.is_native:
        return _sample_in_python(posterior, size, start, **settings)
    try:
        return _sample_natively(posterior, size, start, **settings)
    except BayesHRVError:
        raise
    except Exception as error:
        # A fault that is not the fast path's own is raised again by the public route.
        trace = _sample_in_python(posterior, size, start, **settings)
        announce_fallback("nutpie or Numba", error)
        return trace


def run_nuts(
    density: Density,
    packed: np.ndarray,
    size: int,
    start: Start,
    table: np.ndarray | None = None,
    **settings: Any,
) -> Trace:
    """The draws of the density's point (chain, draw, entry), and the sampler's statistics.

    The chains move in `size` coordinates z, which a `table` of `whitening` maps to that point.
    `start` gives a chain's first z. `settings` are nutpie's, and must hold draws, chains, tune and
    seed.
    """
    import_sampler()
    posterior = Whitened(density, packed, np.empty((0, 0)) if table is None else table)
    z, stats = _sample(posterior, size, start, **settings)
    return posterior.points(z), stats
