"""The package's own error and warning, and the checks of arguments that raise the error."""

from collections.abc import Iterable
from importlib import import_module
from numbers import Integral
from types import ModuleType


class BayesHRVError(ValueError):
    """Bad input. The message gives the cause and the remedy."""


class BayesHRVWarning(UserWarning):
    """A result exists but needs care, such as a fit that did not converge."""


def explain_error(error: Exception) -> str:
    """The message for a failure that is recorded and not raised, as in a batch."""
    if isinstance(error, BayesHRVError):
        return str(error)
    if isinstance(error, ImportError):  # the sampler and some readers are imported on first use
        return f"An import failed ({error}). Install bayeshrv and its libraries on every worker."
    return f"An unexpected {type(error).__name__} ({error}). This is a bug; please report it."


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a name that is not one of `choices`, listing those that are."""
    names = list(choices)
    if value not in names:
        raise BayesHRVError(f"Unknown {what} {value!r}. Choose one of: {', '.join(names)}.")


def require_count(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise BayesHRVError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def interval_levels(prob: float) -> list[float]:
    """The quantile levels of the equal-tailed interval that holds `prob`."""
    if not 0 < prob < 1:
        raise BayesHRVError(f"prob is {prob!r}. Give a share between 0 and 1, such as 0.95.")
    return [(1 - prob) / 2, (1 + prob) / 2]


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that an extra brings, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise BayesHRVError(
            f"{purpose} needs the extra {extra!r}. In a checkout of bayeshrv, run: "
            f'pip install ".[{extra}]" (where a package index has it: pip install '
            f'"bayeshrv[{extra}]").'
        ) from error
