"""The package's own error and warning."""

from collections.abc import Iterable


class BayesHRVError(ValueError):
    """Bad input. The message gives the cause and the remedy."""


class BayesHRVWarning(UserWarning):
    """A result exists but needs care, such as a fit that did not converge."""


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a name that is not one of `choices`, listing those that are."""
    names = list(choices)
    if value not in names:
        raise BayesHRVError(f"Unknown {what} {value!r}. Choose one of: {', '.join(names)}.")
