"""Which kind of signal a channel's label names."""

import re
from enum import Enum, auto

_ECG = re.compile(r"e[ck]g|le[ck]tro[ck]ardio|mlii")
_LEAD = re.compile(r"(ml|d)?i{1,3}|av[rlf]|m?v\d?r?|mc?l\d?|c[cms]\d|(lead|ableitung) ?\w{0,4}")
_LEAD_II = {"ii", "mlii", "ml2", "dii", "leadii", "ecgii"}
_DERIVED = {
    "hr", "rate", "bpm", "rr", "rri", "ibi", "interval", "quality", "sqi", "status", "off", "peak",
    "peaks", "phase", "edr", "marker", "annotation", "annotations", "trigger", "impedance",
}  # fmt: skip
_PULSE_WAVE = re.compile(r"(ppg|bvp|(photo)?pleth|pulse?wave|pulswelle).*")
_OTHER = re.compile(
    r"(eeg|eog|emg|eda|gsr|resp|puls|press|s[ap]o2|snor|thor|abd|temp|acc|gyr|breath).*|.*flow"
    r"|abp|art|n?i?bp|pap|cvp|icp|co2|pcg|loc|roc|chin|leg|xyz|rsp\w*|bcg|scg|icg|sc[lr]"
)
# The places of the 10-20 system. Some are also names of chest leads, but far more often EEG.
_SCALP = re.compile(r"(fp|af|f[ct]?|cp?|tp?|po?|o|m)(\d\d?|z)")


class LabelKind(Enum):
    ECG = auto()
    LEAD = auto()  # a lead's name alone, such as "V1", which a table may also use for anything
    UNKNOWN = auto()
    OTHER = auto()


def words_in(label: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?i)\br-r\b", "rr", label).lower())


def names_pulse_wave(label: str) -> bool:
    """Not what is derived from one, such as PPG_Rate."""
    words = words_in(re.sub(r"(?i)(blood.?volume.?pulse|pulse.wave)", "ppg", label))
    is_other = _DERIVED.intersection(words) or any(map(_ECG.search, words))
    return not is_other and any(map(_PULSE_WAVE.fullmatch, words))


def names_other_signal(label: str) -> bool:
    return names_pulse_wave(label) or any(map(_OTHER.fullmatch, words_in(label)))


def label_kind(label: str) -> LabelKind:
    words = words_in(label)
    if _DERIVED.intersection(words) or "leadoff" in words:
        return LabelKind.OTHER
    if any(map(_ECG.search, words)):
        return LabelKind.ECG
    if names_other_signal(label) or any(map(_SCALP.fullmatch, words[:2])):
        return LabelKind.OTHER
    without_unit = re.sub(r"(?i)[(\[].*|[ _][muµμ]v\W*$", "", label)
    return (
        LabelKind.LEAD if _LEAD.fullmatch(" ".join(words_in(without_unit))) else LabelKind.UNKNOWN
    )


def is_lead_ii(label: str) -> bool:
    return bool(_LEAD_II.intersection(words_in(label)))


def printable(label: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in label[:60]).split())
