import gc
import os
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

from bayeshrv.engine import cache, deferred

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(1_000_000)  # as in a command: most objects here live to the end

# Compiling a model takes 10 s or more, so `make test` stays quick only while these are all that
# it compiles. The last three are the engine's tiny ones.
COMPILED_IN_QUICK_TESTS = {"stable", "gaussian", "The model of groups", "AR(1)", "own", "tiny"}
_quick_tests_running = []


def pytest_configure():
    def guarded(name, *arguments, compile_it=cache.load_or_compile):
        if _quick_tests_running and name not in COMPILED_IN_QUICK_TESTS:
            pytest.fail(f"A quick test compiles {name!r}. Mark it `study`, or fit by MAP.")
        return compile_it(name, *arguments)

    cache.load_or_compile = guarded


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    is_slow = any(item.get_closest_marker(name) for name in ("study", "manual"))
    _quick_tests_running[:] = [] if is_slow else [item]
    with pytest.MonkeyPatch.context() as patch:
        if not is_slow:  # or a slow machine would compile what a fast one interprets
            patch.setattr(deferred, "PATIENCE_S", 100 * deferred.PATIENCE_S)
        return (yield)


# Only one process at a time can compile a family. Of two workers, one starts at the top of the list
# and the other halfway down. So the folders that compile most come first, and those that never do
# begin at the middle, where they keep the second worker busy meanwhile.
FIRST = ("families", "hierarchy")
MIDDLE = ("observation", "io", "beats", "recording", "signals", "conventional", "distributions")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    middle = [test for test in items if test.path.parent.name in MIDDLE]
    others = [test for test in items if test.path.parent.name not in MIDDLE]
    others.sort(key=lambda test: test.path.parent.name not in FIRST)
    half = len(items) // 2
    items[:] = others[:half] + middle + others[half:]


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference values. In CI its absence is a failure."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "physionet").is_dir():
        reason = "needs the real recordings and reference values in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="module")
def browser():
    from .browser import has_chromium, start_chromium

    if not has_chromium():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver")
    with start_chromium() as opened:
        yield opened


@pytest.fixture(scope="session")
def make_cohort():
    """Writes a stable recording for each alpha by group, and returns their manifest's path."""
    import bayeshrv as bh

    def make(folder, alphas, n_beats=3000, rate=250):
        lines = ["path,group,age"]
        for group, values in alphas.items():
            for number, alpha in enumerate(values):
                seed, name = len(lines), f"{len(lines) - number}/r{number}.txt"
                parameters = {"alpha": alpha, "scale": 12 + number % 3}
                beats = bh.simulate.from_model(
                    "stable", parameters, n_beats=n_beats, rate=rate, seed=seed
                )
                bh.simulate.write(beats, folder / name)
                lines.append(f"{name},{group},{40 + 7 * seed % 30}")
        (folder / "people.csv").write_text("\n".join(lines), encoding="utf-8")
        return folder / "people.csv"

    return make


@pytest.fixture(scope="session")
def made_up_cohort(tmp_path_factory):
    """Makes a cohort from a table like a manifest, and each record's value on the link scale."""
    from .made_up_cohorts import cohort_like, one_batch

    return partial(cohort_like, one_batch(tmp_path_factory.mktemp("template")))
