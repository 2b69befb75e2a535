"""XML and HTML, recognised by their first element."""

import io
import re

from bayeshrv.io import apple_health, suunto
from bayeshrv.io.options import Options
from bayeshrv.io.unsupported import EXPORT, refusal, signal_refusal
from bayeshrv.recording import Recording

_FIRST_ELEMENT = re.compile(r"<!--.*?(?:-->|\Z)|<(?:[\w.-]++:)?([A-Za-z_][\w.-]*+)", re.DOTALL)
_PROLOG = 100_000
_ECG_ROOTS = {
    "annotatedecg": "HL7 aECG",
    "restingecg": "GE MUSE XML",
    "restingecgdata": "Philips XML",
    "cardiologyxml": "GE CardioSoft XML",
}
_FIT_INSTEAD = "It has heart rate at most. Export the original FIT file."
_PAGE = ("an HTML page", "Download or export the data file itself.")
_OTHER_ROOTS = {
    **dict.fromkeys(("html", "head", "body", "table", "div", "meta"), _PAGE),
    "svg": ("an SVG image", EXPORT),
    "gpx": ("a GPX track", _FIT_INSTEAD),
    "trainingcenterdatabase": ("a TCX activity", _FIT_INSTEAD),
    "workbook": ("an XML spreadsheet", "Save it as .xlsx or CSV."),
    "clinicaldocument": (
        "a clinical document (CDA)",
        "From Apple Health, give export.xml or the whole export.zip.",
    ),
}


def is_markup(head: str) -> bool:
    """A table's title may stand in angle brackets too, but nothing closes it."""
    return bool(re.match(r"(?is)<(\?xml|!|html|sml|ibi>.*\d \d|[a-z_].*(</|/>))", head))


def read_markup(text: str, options: Options) -> Recording:
    first = next((m for m in _FIRST_ELEMENT.finditer(text, 0, _PROLOG) if m[1]), None)
    if first is None:
        raise refusal(options.name, "markup with no elements", EXPORT)
    root = first[1].lower()
    if root == "healthdata":
        return apple_health.read_export(io.BytesIO(text.encode(errors="replace")), options)
    if kind := suunto.xml_kind(root, text):
        return suunto.read_xml(text[first.start() :], kind, options)
    if root in _ECG_ROOTS:
        raise signal_refusal(options.name, _ECG_ROOTS[root])
    if re.match(r"(?i)\s*<!doctype html", text):
        root = "html"
    unknown = (f"XML of an unknown kind (<{first[1][:40]}>)", EXPORT)
    raise refusal(options.name, *_OTHER_ROOTS.get(root, unknown))
