import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(1_000_000)  # as in a command: most objects here live to the end

# Only one process at a time can compile a model. Of two workers, one starts at the top of the list
# and the other halfway down. So the folders that compile most come first, and those that never do
# come last, where they keep the second worker busy meanwhile.
FIRST = ("families", "hierarchy")
LAST = ("io", "beats", "recording", "signals", "conventional", "distributions", "reporting")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda test: (test.path.parent.name in LAST) - (test.path.parent.name in FIRST))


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
