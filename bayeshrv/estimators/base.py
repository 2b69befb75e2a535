"""The protocol of an estimator: a family on counts or on a sequence, or the indices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from bayeshrv.recording import Recording
from bayeshrv.recording.spans import Span

type Retime = Callable[[Recording], Recording]


class Estimates(Protocol):
    """What an estimator found in `n` values. `components` is a mixture's K, and otherwise None."""

    @property
    def n(self) -> int: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def converged(self) -> bool: ...
    @property
    def components(self) -> int | None: ...
    @property
    def clock_shift(self) -> dict[str, float]:
        """By quantity, roughly what the ideal clock would add to an estimate on a coarse one."""

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """`estimate`, `lower` and `upper` by quantity. A vector's entries are named `name[k]`."""


@dataclass(frozen=True)
class Windowed:
    """A recording, ready to be cut at its usable beats, whose times are `beats_s`.

    `estimate` gives a window's number of values, and its estimates or the reason why it has none.
    `warnings` and `attrs` are about all windows.
    """

    recording: Recording
    beats_s: np.ndarray
    estimate: Callable[[Span], tuple[int, Estimates | str]]
    warnings: tuple[str, ...]
    attrs: dict[str, Any]


class Estimator(Protocol):
    # Whether its results can be ranked, pooled by their data, and opened again as fits.
    HAS_LIKELIHOOD: ClassVar[bool]
    FEWEST_BEATS: ClassVar[int]
    # The quantities to show where all would be too many, the most usual first. Empty for all.
    MAIN: ClassVar[tuple[str, ...]]
    OPTIONS: ClassVar[tuple[str, ...]]
    OTHER_OPTIONS: ClassVar[str]  # what to say of any other option, after its name

    @property
    def model(self) -> str: ...
    @property
    def signal(self) -> str:
        """Estimators of one signal share what `prepare` gives."""

    @property
    def clock(self) -> str:
        """One of `CLOCKS`."""

    @property
    def title(self) -> str: ...
    @property
    def family(self) -> Any:
        """The `Family` behind it, or None."""

    @property
    def clean(self) -> bool | None:
        """Whether it keeps only sinus beats. None takes the beats as they were read."""

    @property
    def arguments(self) -> dict[str, Any]:
        """JSON-ready settings. A batch's ledger holds their digest, so none may be renamed."""

    def unit(self, quantity: str) -> str: ...

    def prepare(self, recording: Recording, retime: Retime) -> Any:
        """The data that `estimate` takes. `retime` moves beats onto a common clock."""

    def estimate(self, data: Any, seed: int) -> Estimates: ...
    def windowed(self, recording: Recording, seed: int) -> Windowed: ...

    def quantiles(self, result: Any, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Those of each quantity's uncertainty, or NaN for one that is omitted."""

    def omissions(self, result: Any) -> str:
        """Why some quantities have no estimate, if any have none."""

    def to_bytes(self, result: Any) -> bytes: ...

    def restore(self, content: bytes, data: Any) -> Estimates | None:
        """A stored result, if it can be shown to come from these same data."""
