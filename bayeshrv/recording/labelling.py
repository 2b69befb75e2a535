"""What a recording's labels, or else the models of beats and of AF, say of each RR interval."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeshrv.recording import cautions, kinds
from bayeshrv.recording.review import EXCLUDED

MASKS_OF_CLEANING = ("suspect", "fibrillation")


@dataclass(frozen=True, eq=False)
class Labelling:
    """`Recording.labelling`, whose fields are the recording's own. A model runs on first use."""

    rr_ms: np.ndarray
    end_s: np.ndarray
    gap_before: np.ndarray
    excluded: np.ndarray
    rhythm: np.ndarray | None
    p_normal: np.ndarray | None
    resolution_ms: float | None
    labelled: bool
    cleaned: bool
    has_rhythm_notes: bool
    has_own_labels: bool  # they came with the file, and not from our detector or model

    def reuse(self, other: "Labelling") -> None:
        """Take over what the models have already found in the same beats."""
        known = ("file_masks", "p_af", "verdicts")
        vars(self).update({name: found for name, found in vars(other).items() if name in known})

    def take_from(self, whole: "Labelling", rows: np.ndarray) -> None:
        """Take the models' findings from the whole recording, of which these are some rows."""
        vars(self)["p_af"] = whole.p_af[rows]
        found = whole.verdicts
        vars(self)["verdicts"] = kinds.Verdicts(found.kind[rows], found.p_normal[rows])

    @cached_property
    def selected(self) -> np.ndarray:
        return (self.excluded != "other rhythm") & (self.excluded != EXCLUDED)

    def share(self, rows: np.ndarray) -> float:
        """Of the selected intervals."""
        return float((rows & self.selected).sum() / max(self.selected.sum(), 1))

    @cached_property
    def file_masks(self) -> np.ndarray:
        """`excluded` as it was before any cleaning."""
        if not self.cleaned:
            return self.excluded
        return np.where(np.isin(self.excluded, MASKS_OF_CLEANING), "", self.excluded)

    @property
    def mask_counts(self) -> dict[str, int]:
        return dict(Counter(self.excluded[self.excluded != ""].tolist()))

    @cached_property
    def p_af(self) -> np.ndarray:
        if self.rhythm is not None:
            return (self.rhythm == "AFIB").astype(float)
        usable, tick_ms = self.file_masks == "", self.resolution_ms or 0.0
        return kinds.find_fibrillation(self.rr_ms, self.gap_before, usable, tick_ms)

    @cached_property
    def verdicts(self) -> kinds.Verdicts:
        labels = kinds.from_labels(self.file_masks, self.rhythm, self.p_af)
        if self.labelled:
            return labels if self.p_normal is None else replace(labels, p_normal=self.p_normal)
        return kinds.from_model(self.rr_ms, self.gap_before, self.resolution_ms or 0.0, labels)

    @property
    def in_af(self) -> np.ndarray:
        return self.p_af > 0.5

    @property
    def amid_af(self) -> np.ndarray:
        """In atrial fibrillation, or in a run of ectopic beats that interrupts or ends it."""
        # After cleaning, the masks spare every window and imputation a new search for AF.
        in_af = self.excluded == "fibrillation" if self.cleaned else self.in_af
        is_plain = (self.excluded == "") & (True if self.rhythm is None else self.rhythm != "")
        return in_af[np.maximum.accumulate(np.where(in_af | is_plain, np.arange(in_af.size), 0))]

    @property
    def af_episodes(self) -> list[dict[str, float]]:
        return kinds.episodes(self.in_af & self.selected, self.rr_ms, self.end_s)

    @property
    def af_burden(self) -> float:
        selected_ms = self.rr_ms * self.selected
        return float(selected_ms[self.in_af].sum() / max(selected_ms.sum(), 1e-9))

    @property
    def rhythms(self) -> np.ndarray:
        """Each interval's rhythm: annotated, or else found from the intervals."""
        return np.where(self.in_af, "AFIB", "N") if self.rhythm is None else self.rhythm

    @property
    def rhythm_findings(self) -> list[str]:
        if not (count := len(self.af_episodes)):
            return []
        share = f"{self.af_burden:.1%} of the time, in {count} episode(s)"
        if self.has_rhythm_notes:
            return [f"Atrial fibrillation is annotated in {share}."]
        return [f"The rhythm looks like atrial fibrillation in {share}. {cautions.NO_DIAGNOSIS}"]

    @property
    def ectopic(self) -> np.ndarray:
        return self.excluded == "ectopic" if self.labelled else self.verdicts.kind == kinds.ECTOPIC

    @cached_property
    def suspect(self) -> np.ndarray:
        """Which intervals fail the 20 % rule."""
        usable = self.file_masks == ""
        apart = self.gap_before | ~usable | np.r_[False, ~usable[:-1]]
        return kinds.suspect_intervals(self.rr_ms, apart) & usable

    @cached_property
    def stray_share(self) -> float:
        """The share of the intervals that are in use, although the model finds them suspect."""
        if self.labelled or self.cleaned:
            return 0.0
        disturbed = ~np.isin(self.verdicts.kind, (kinds.NORMAL, kinds.FIBRILLATION))
        return self.share(disturbed & (self.excluded == ""))
