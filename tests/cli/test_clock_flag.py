"""Every command that takes --clock passes it on, and says which clock it used."""

import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from bayeshrv.cli import main

TRUE_RMSSD_MS = 4 * 2**0.5
# By command: its flags, and the SD of the increments in its JSON.
COMMANDS = {
    "fit": (
        "--model gaussian --signal increments --method map",
        lambda found: found["parameters"]["sigma"]["estimate"],
    ),
    "indices": ("", lambda found: found["indices"]["rmssd"]["estimate"]),
    "windows": ("--model indices --window 1500", lambda found: found["windows"][0]["rmssd"]),
}


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("clock") / "steady.txt"
    rr_ms = 850 + 20 * np.sin(np.arange(3001) / 60) + 4 * np.random.default_rng(0).normal(size=3001)
    np.savetxt(path, np.diff(np.round(np.cumsum(rr_ms) / 7.8125)) * 7.8125)
    return str(path)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("clock", ["recorded", "ideal"])
def test_the_clock_is_used_and_named(record, command, clock):
    flags, spread = COMMANDS[command]
    arguments = [command, record, *flags.split(), *(["--clock", clock] * (clock == "ideal"))]
    found = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    rounding = 0 if clock == "ideal" else 7.8125**2 / 2
    assert found["clock"] == clock
    assert spread(found) == pytest.approx(np.sqrt(TRUE_RMSSD_MS**2 + rounding), rel=0.1)
    warned = [note for note in found["warnings"] if "--clock ideal" in note]
    assert [note[:20] for note in warned] == ["The recorder's clock"] * (clock == "recorded")
    assert clock in CliRunner().invoke(main, arguments).stdout


def test_stored_windows_keep_the_clock(record, tmp_path):
    flags = "--model gaussian --signal increments --window 1500 --clock ideal --out"
    CliRunner().invoke(main, ["windows", record, *flags.split(), str(tmp_path / "w.nc")])
    stored = xr.load_dataset(tmp_path / "w.nc")
    assert stored.attrs["clock"] == "ideal"
    assert stored["sigma"][0] == pytest.approx(TRUE_RMSSD_MS, rel=0.1)
