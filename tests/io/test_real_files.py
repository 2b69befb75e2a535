"""Files from real devices and databases, against their known answers."""

import csv
from pathlib import Path

import numpy as np
import pytest

import bayeshrv as bh


def test_every_expected_row_holds(shared):
    with (shared / "formats" / "expected.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) >= 30
    for row in rows:
        path = shared / "formats" / row["file"]
        if row["notes"].startswith("REJECT"):
            with pytest.raises(bh.BayesHRVError, match=r"no RR intervals|0 beats|heart rate"):
                bh.read(path)
            continue
        recording = bh.read(path, sheet=1 if path.suffix == ".xlsx" else None)
        found = (recording.n_intervals, recording.rr_ms[0], recording.mean_ms)
        expected = [float(row[key]) for key in ("n_intervals", "first_ms", "mean_ms")]
        assert found == pytest.approx(expected, abs=0.002), row["file"]


@pytest.mark.parametrize(
    ("file", "gaps", "tick"),
    [
        ("empatica_e4/IBI.csv", 202, 15.6257),
        ("made/semicolon_decimal_comma.csv", 2, 1),
        ("made/rounded_times.ibi", 0, 1),
        ("made/sensor_logger_RR.txt", 0, 1),
        ("made/time_and_rr_seconds.txt", 0, 1),
        ("made/strap_with_title.csv", 0, 8),
        ("wfdb_text/100_rdann.txt", 0, 1000 / 360),
        ("wfdb_binary/100", 0, 1000 / 360),
        ("wfdb_binary/03700181.hea", 0, 2),
    ],
)
def test_gaps_and_clocks(shared, file, gaps, tick):
    recording = bh.read(shared / "formats" / file)
    assert recording.n_gaps == gaps
    assert recording.resolution_ms == pytest.approx(tick, abs=2e-4)


def test_lost_bluetooth_beats_show_as_gaps(shared):
    recording = bh.read(shared / "formats" / "hrv_logger" / "test_kyto.csv")
    assert recording.coverage == pytest.approx(0.8787, abs=0.015)


def test_several_sheets_are_never_cut_to_the_first(shared):
    with pytest.raises(bh.BayesHRVError, match=r"Stress.*--sheet"):
        bh.read(shared / "formats" / "xlsx" / "rpeaks_result_Vp01.xlsx")


@pytest.mark.study
def test_a_sample_of_every_database_opens(shared):
    for folder in filter(Path.is_dir, (shared / "physionet").iterdir()):
        files = sorted(p for p in folder.iterdir() if p.suffix in (".atr", ".ecg", ".gz"))
        assert all(bh.read(path).n_intervals > 10_000 for path in files[::40])


def test_whole_ms_text_gives_the_alpha_of_its_source(shared, tmp_path):
    source = bh.read(shared / "physionet" / "nsrdb" / "16273.atr")
    breaks = np.r_[-1, np.flatnonzero(source.excluded != ""), source.n_intervals]
    longest = np.diff(breaks).argmax()
    normal = source.slice(breaks[longest] + 1, breaks[longest + 1])
    np.savetxt(tmp_path / "export.txt", normal.rr_ms, fmt="%.0f")
    export = bh.read(tmp_path / "export.txt")
    assert export.resolution_ms == 7.8125
    alphas = [
        bh.fit(r, "stable", method="map", warn=False).estimates()["alpha"] for r in (normal, export)
    ]
    assert alphas[0] == pytest.approx(alphas[1], abs=0.01)


def test_every_trap_among_the_tables_and_waveforms_holds(shared):
    masked = {"flags_with_pressure": 16, "holter_numeric_annot": 16, "polar_flow_RR": 6}
    seems = {"pulse_waveform": "waveform", "fitbit_hrv_details": "summary"}
    with (shared / "traps" / "expected.csv").open(encoding="utf-8") as stream:
        rows = [r for r in csv.DictReader(stream) if r["file"].startswith(("tables", "waveforms"))]
    assert len(rows) >= 23
    for row in rows:
        path = shared / "traps" / row["file"]
        if row["n_intervals"] == "0":
            with pytest.raises(bh.BayesHRVError, match=seems.get(path.stem, "ECG.*--rate")):
                bh.read(path)
            continue
        recording = bh.read(path)
        expected = float(row["n_intervals"]), float(row["mean_ms"]), masked.get(path.stem, 0)
        found = recording.n_intervals, recording.mean_ms, np.count_nonzero(recording.excluded)
        assert found == pytest.approx(expected, abs=0.002), row["file"]
        assert recording.n_gaps == 0 or path.stem == "apple_export", row["file"]
