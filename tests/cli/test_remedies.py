"""A message may send the user only to a flag that exists, and gives lengths in a fitting unit."""

import ast
import re
from pathlib import Path

import pytest

import bayeshrv as bh
from bayeshrv._durations import format_duration
from bayeshrv.cli import main

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
FLAGS = {
    name: {"--help", *(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))}
    for name, command in main.commands.items()
}


def unknown_flags(text):
    """Those that no command has, and those that the command named before them lacks."""
    unknown = set(FLAG.findall(text)) - set().union(*FLAGS.values())
    for command, rest in re.findall(r"`bayeshrv (\w+)([^`]*)`", text):
        unknown |= set(FLAG.findall(rest)) - FLAGS[command]
    return unknown


def test_every_flag_that_a_message_names_exists():
    texts = [
        node.value
        for path in Path(bh.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    assert any("`bayeshrv fit --draws`" in text for text in texts)
    assert not {flag for text in texts for flag in unknown_flags(text)}


def test_the_search_sees_a_wrong_flag():
    assert unknown_flags("Try --tune, or `bayeshrv report --draws`.") == {"--tune", "--draws"}


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(45, "45 s"), (150, "2.5 min"), (299, "5 min"), (3590, "1 h"), (80_964, "22 h 29 min")],
)
def test_a_length_has_the_unit_that_a_person_would_use(seconds, text):
    assert format_duration(seconds) == text


def test_five_minutes_are_not_a_fraction_of_an_hour():
    assert ", 5 min, " in repr(bh.simulate.feedback(duration="5min"))
