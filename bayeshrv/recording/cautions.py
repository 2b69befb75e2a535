"""What a user should know about a recording before trusting a number that comes from it."""

from collections.abc import Mapping

NO_DIAGNOSIS = "This is a statistical pattern in the intervals, and no diagnosis."
PULSE_INTERVALS = (
    "These are pulse intervals from an optical sensor (PPG), not RR intervals. Their variability "
    "is often larger than an ECG's, above all in RMSSD and HF, so do not pool or compare the two."
)
STRAY_SHARE = 0.001  # about where stray beats begin to move the tails
_LEAST_COVERAGE, _MOST_MASKED = 0.95, 0.2
_MIXED_RHYTHM = (0.01, 0.9)


def coverage(share: float, n_gaps: int) -> list[str]:
    if share >= _LEAST_COVERAGE:
        return []
    return [f"Intervals cover {share:.0%} of the time, with {n_gaps} gap(s)."]


def masks(counts: Mapping[str, int], n_intervals: int) -> list[str]:
    share = sum(counts.values()) / n_intervals
    if share <= _MOST_MASKED:
        return []
    listed = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return [
        f"{share:.0%} of the intervals are masked ({listed}), so results describe only the rest. "
        "`bayeshrv beats --plot` shows where."
    ]


def stray_beats(share: float) -> list[str]:
    if share <= STRAY_SHARE:
        return []
    return [
        f"{share:.1%} of the intervals are suspect (ectopic, missed or extra beats, or artefacts), "
        "enough to move the tails. --clean masks them."
    ]


def mixed_rhythm(af_share: float, *, annotated: bool) -> list[str]:
    if not _MIXED_RHYTHM[0] < af_share < _MIXED_RHYTHM[1]:
        return []
    return [
        f"{af_share:.0%} of the intervals {'are annotated as' if annotated else 'look like'} "
        "atrial fibrillation, so results mix two rhythms. --clean keeps the sinus beats, and "
        f"--rhythm AFIB the episodes.{'' if annotated else ' ' + NO_DIAGNOSIS}"
    ]
