"""A program written against a release keeps working: additions pass, and removals fail."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
surface = SimpleNamespace(**runpy.run_path(str(HERE / "surface.py")))


@pytest.fixture(params=sorted(p.stem for p in HERE.glob("*.txt")))
def release(request):
    return request.param


@pytest.fixture(scope="module")
def json_keys():
    return set(surface.json_keys())


def pinned(release, *kinds):
    lines = (HERE / f"{release}.txt").read_text(encoding="utf-8").splitlines()
    facts = {line for line in lines if line.startswith(kinds)}
    assert facts
    return facts


def broken(then, now):
    """What was promised and is gone, and what an old call or command now needs and did not."""
    old = {tuple(fact.split()[:2]) for fact in then}
    old |= {("call", fact.split()[1]) for fact in then if fact.startswith("name")}
    gone = {fact for fact in then - now if " requires " not in fact}
    return gone | {f for f in now - then if " requires " in f and tuple(f.split()[:2]) in old}


def test_every_name_keeps_its_arguments(release):
    assert not broken(pinned(release, "name", "call"), set(surface.python_names()))


def test_every_command_keeps_its_flags(release):
    assert not broken(pinned(release, "command"), set(surface.flags()))


@pytest.mark.study
def test_every_json_key_and_summary_column_stays(release, json_keys):
    assert not pinned(release, "json") - json_keys


def test_every_pymc_model_keeps_the_names_of_its_variables():
    assert not pinned("0.3.0", "variable") - set(surface.model_variables())


def test_the_imports_of_its_examples_work(release):
    assert all(map(surface.can_import, pinned(release, "import")))


def test_the_comparison_sees_a_removal_and_a_new_requirement(release):
    then = pinned(release, "name", "call")
    removed, demanded = "call bh.fit takes seed", "call bh.fit requires age"
    assert broken(then, then - {removed} | {demanded, "name bh.new"}) == {removed, demanded}
