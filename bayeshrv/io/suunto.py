"""Suunto's logs, which list intervals in ms: SML, Moveslink's XML, and the app's JSON."""

from typing import Any

from bayeshrv.io.objects import read_device_intervals
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals, check_limit, damaged, failing_as
from bayeshrv.io.table.cells import parse_numbers
from bayeshrv.recording import Recording, assemble

MAX_XML_PARTS = 8_000_000


def _split_words(text: str, name: str) -> list[str]:
    words = text.split(maxsplit=assemble.MAX_INTERVALS)
    check_intervals(len(words), name)
    return words


def xml_kind(root: str, text: str) -> str | None:
    """Which of Suunto's logs an XML text with this first element is, if any."""
    if root in ("sml", "devicelog") or "<R-R>" in text:
        return "Suunto SML"
    has_parts = "<IBI>" in text or ("</header>" in text and "<samples" in text.lower())
    return "Suunto Moveslink" if root in ("header", "samples", "ibi") and has_parts else None


def read_xml(elements: str, kind: str, options: Options) -> Recording:
    """`elements` is the text from its first element on, so it can declare no entities."""
    from defusedxml import ElementTree

    n_parts = elements.count("<") + elements.count("=")
    check_limit(n_parts, MAX_XML_PARTS, "XML tags and attributes", options.name)
    with failing_as(damaged(kind, options.name), ElementTree.ParseError, ValueError):
        # Moveslink writes several top-level elements, which XML allows only inside another.
        root = ElementTree.fromstring(f"<log>{elements}</log>")
    series = root.findall(".//{*}R-R/{*}Data") or root.findall(".//{*}IBI")
    # Separate series are not consecutive. The word between them parses as NaN, which is a gap.
    words = _split_words(" gap ".join(node.text or "" for node in series), options.name)
    return read_device_intervals(parse_numbers(words), kind, options)


def read_json_log(values: Any, options: Options) -> Recording | None:
    """It is None for other JSON."""
    if not (isinstance(values, dict) and any(key.lower() == "devicelog" for key in values)):
        return None
    for key in ("devicelog", "r-r", "data"):
        entries = values.items() if isinstance(values, dict) else ()
        values = next((value for name, value in entries if name.lower() == key), [])
    words = values if isinstance(values, list) else _split_words(str(values), options.name)
    check_intervals(len(words), options.name)
    return read_device_intervals(parse_numbers(list(map(str, words))), "Suunto JSON", options)
