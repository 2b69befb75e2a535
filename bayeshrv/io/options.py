"""The user's reading options, which every reader takes."""

from dataclasses import dataclass

FILE_FLAGS = ("unit", "column", "rate", "sheet", "channel")  # they decide which beats a file gives


@dataclass(frozen=True)
class Options:
    """`lead_only` skips the detection of an ECG's beats, where only its samples are wanted."""

    name: str
    unit: str | None = None
    column: str | int | None = None
    rate: float | None = None
    sheet: str | int | None = None
    channel: str | int | None = None
    lead_only: bool = False
