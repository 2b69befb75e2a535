"""What has been done for each record, so that a second run redoes only what changed.

A record's entry is written after its fits and names their digests. So whatever stops a run, an
entry either describes whole files or is found wanting.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayeshrv._files import write_bytes
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.worker import TaskResult, labels_sharing_a_signal

# Raise this whenever reading or cleaning comes to mask other intervals of the same file, so that
# no resumed folder keeps results from before. Release 0.2.0 wrote no number.
MASKS_REVISION = 2
# The same for beats that are moved onto a common clock, which once rounded a hidden one twice.
_RETIMING_REVISION = 1
# The same for the indices alone, when they gain a row or an interval changes.
_INDICES_REVISION = 1


def digest_of(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged, since the work can be done again."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def fit_file(label: str, entry: Entry) -> str:
    return f"fits/{label}/{entry.slug}.nc"


class Ledger:
    """One record's entry. `facts` holds all that its fits depend on besides their model.

    `definitions` holds a fingerprint for each label whose family is a user's own.
    """

    def __init__(
        self,
        folder: Path,
        entry: Entry,
        models: dict[str, dict[str, Any]],
        facts: Any,
        definitions: dict[str, str],
        *,
        is_retimed: bool,
    ) -> None:
        self._folder, self._entry = folder, entry
        shared = {"masks": MASKS_REVISION}
        if is_retimed:
            shared["retiming"] = _RETIMING_REVISION
        self._revisions = {
            label: shared | ({"indices": _INDICES_REVISION} if one["model"] == "indices" else {})
            for label, one in models.items()
        }
        self._path = folder / "ledger" / f"{entry.slug}.json"
        self._keys = {
            label: digest_of(
                facts, arguments, *([definitions[label]] if label in definitions else [])
            )
            for label, arguments in models.items()
        }
        self._scores_key = digest_of(
            [sorted(self._keys[k] for k in same) for same in labels_sharing_a_signal(models)]
        )
        self._content = {"fits": {}, "scores": {}, "scores_key": digest_of([])} | read_json(
            self._path
        )

    def _whole(self) -> dict[str, bytes]:
        """The files that are whole, and were made from this recording with these settings."""
        good = {}
        for label, key in self._keys.items():
            with suppress(OSError, KeyError, TypeError):
                line = self._content["fits"][label]
                content = (self._folder / fit_file(label, self._entry)).read_bytes()
                if (line["key"], line["sha256"]) == (key, hashlib.sha256(content).hexdigest()):
                    good[label] = content
        return good

    def _is_current(self, label: str) -> bool:
        return self._revisions[label].items() <= self._content["fits"][label].items()

    def stored(self) -> dict[str, bytes]:
        """The fits that need no more work."""
        return {label: file for label, file in self._whole().items() if self._is_current(label)}

    def earlier(self) -> dict[str, bytes]:
        """The fits that are good only if today's masks leave the same data as theirs did."""
        return {label: file for label, file in self._whole().items() if not self._is_current(label)}

    def is_done(self) -> bool:
        return self._content["scores_key"] == self._scores_key and (
            self.stored().keys() == self._keys.keys()
        )

    def outputs(self) -> list[Path]:
        """The files that finishing this record may write."""
        wanted = self._keys.keys() - self.stored().keys()
        return [self._path, *(self._folder / fit_file(k, self._entry) for k in sorted(wanted))]

    def record(self, outcome: TaskResult) -> None:
        for label, content in outcome.files.items():
            write_bytes(self._folder / fit_file(label, self._entry), content)
            self._content["fits"][label] = {
                "key": self._keys[label],
                "sha256": hashlib.sha256(content).hexdigest(),
                **self._revisions[label],
                "row": outcome.rows[label],
            }
        for label, facts in outcome.confirmed.items():
            line = self._content["fits"][label]
            line |= self._revisions[label] | {"row": line["row"] | facts}
        self._content |= {"scores": outcome.scores, "scores_key": self._scores_key}
        write_bytes(self._path, json.dumps(self._content).encode())

    def row(self, label: str) -> dict[str, Any]:
        file = {"file": fit_file(label, self._entry)}
        return self._content["fits"][label]["row"] | self._content["scores"].get(label, {}) | file
