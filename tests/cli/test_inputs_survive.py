"""No output replaces a file that the same command or call has read."""

import stat

import pytest
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv._files import note_input, plan_outputs, protect_inputs, write_bytes
from bayeshrv.cli import main

MAP = "--model gaussian --method map"
PLUGIN = """
import dataclasses, bayeshrv as bh
bh.register_family(dataclasses.replace(bh.families.FAMILIES["gaussian"], name="mine"))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bh.simulate.write(bh.simulate.ipfm(n_beats=600), "rr.txt")
    marks = [1 << 10 | 100 + step % 7 for step in range(600)]
    (tmp_path / "r.atr").write_bytes(b"".join(m.to_bytes(2, "little") for m in [*marks, 0]))
    (tmp_path / "r.hea").write_text("r 1 128\n# a comment\nleads.bin 212\n")
    (tmp_path / "leads.bin").write_bytes(b"signal")
    (tmp_path / "spec.toml").write_text('family = "gaussian"\n')
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "soft.txt").symlink_to("rr.txt")
    (tmp_path / "hard.txt").hardlink_to("rr.txt")
    monkeypatch.setattr("bayeshrv.families.registry._own", {})
    return tmp_path


def run(command):
    return CliRunner().invoke(main, command.split(), catch_exceptions=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(folder, command):
    """The message of a command that must leave every file as it was."""
    before, result = contents(folder), run(command)
    assert result.exit_code == 2
    assert contents(folder) == before
    [message] = result.stderr.splitlines()
    return message


@pytest.mark.parametrize(
    "command",
    [
        f"windows r.hea {MAP} --window 300 --out r.atr",
        "beats r --out r.atr",
        "beats r.atr --rate 128 --out r.hea",
        "report r.atr --out leads.bin",
        "beats rr.txt --out soft.txt",
        "beats soft.txt --out rr.txt",
        "beats rr.txt --out hard.txt",
        "beats rr.txt --out new/../rr.txt",
        "fit rr.txt --model spec.toml --out spec.toml",
        f"fit rr.txt {MAP} --plugin mine.py --out mine.py",
    ],
)
def test_an_input_is_refused_as_output_before_any_fit(folder, command, monkeypatch):
    monkeypatch.setattr("bayeshrv.inference.posterior.find_mode", pytest.fail)
    assert "overwrite" in refusal(folder, command)


def test_two_outputs_are_not_one_file(folder):
    assert "other output" in refusal(folder, "beats rr.txt --out a.png --plot new/../a.png")


def test_a_table_of_beats_is_written_again_but_not_over_itself(folder):
    assert [run("beats r.atr --out r.csv").exit_code for _ in range(2)] == [0, 0]
    assert "overwrite" in refusal(folder, "beats r.csv --out r.csv")


def test_a_saved_fit_is_safe_from_simulate_and_can_be_saved_again(folder):
    bh.fit("rr.txt", "gaussian", method="map", warn=False).save("fit.nc")
    assert "overwrite" in refusal(folder, "simulate fit.nc --out fit.nc")
    bh.load("fit.nc").save("fit.nc")
    bh.simulate.write(bh.read("rr.txt").slice(0, 100), "rr.txt")
    assert bh.read("rr.txt").n_intervals == 100


def test_report_in_python_keeps_its_recording():
    with pytest.raises(bh.BayesHRVError, match="overwrite"):
        bh.report("rr.txt", "rr.txt", method="map")


def test_a_cohort_keeps_its_manifest_recordings_and_own_files(folder):
    (folder / "m.csv").write_text("path,group\nrr.txt,A\n")
    batch = f"{MAP} --jobs 1 --out out"
    assert [run(f"batch m.csv {batch}").exit_code for _ in range(2)] == [0, 0]
    for file in (folder / "out").rglob("*.*"):
        name = file.relative_to(folder)
        assert "overwrite" in refusal(folder, f"groups out --parameter sigma --out {name}")
    assert "overwrite" in refusal(folder, f"batch out/summary.csv {batch}")
    (folder / "out/ranking.csv").write_bytes((folder / "rr.txt").read_bytes())
    (folder / "m.csv").write_text("path,group\nout/ranking.csv,A\n")
    before = contents(folder)
    with pytest.raises(bh.BayesHRVError, match="overwrite"):
        bh.batch("m.csv", "gaussian", "out", method="map", jobs=1)
    assert contents(folder) == before


def test_permissions_are_respected_and_kept(folder):
    out = write_bytes(folder / "report.html", b"old")
    out.chmod(0o444)
    for command in ("beats rr.txt --out report.html", "demo --out ."):
        assert "read-only" in refusal(folder, command)
    out.chmod(0o640)
    write_bytes(out, b"new")
    assert (out.read_bytes(), stat.S_IMODE(out.stat().st_mode)) == (b"new", 0o640)


def test_a_task_may_read_what_it_has_written():
    with protect_inputs():
        plan_outputs("day.txt", "rr.txt")
        for name in ("day.txt", "rr.txt"):
            note_input(write_bytes(name, b"800"))
        with pytest.raises(bh.BayesHRVError, match="overwrite"):
            write_bytes("day.txt", b"")
