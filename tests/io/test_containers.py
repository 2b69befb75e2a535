"""MATLAB, Apple Health, Suunto, FIT, Parquet, JSON and WFDB, written from their layouts."""

import csv
import gzip
import io
import json
import pickle
import sqlite3
import struct
import zipfile

import fitdecode
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import wfdb
from fitdecode.utils import compute_crc
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import bayeshrv as bh
from bayeshrv.io import apple_health, content
from bayeshrv.io.table import workbook
from bayeshrv.recording import assemble
from bayeshrv.recording.cautions import PULSE_INTERVALS

NOISE = np.random.default_rng(0).normal(0, 15, 200)
RR = np.round(800 + 40 * np.sin(np.arange(200) / 3) + NOISE, -1)
WORDS = " ".join(f"{value:.0f}" for value in RR)
ECG = (1000 * np.exp(-(((np.arange(5000) % 200 - 100) / 3) ** 2)) - 50).astype(np.int16)


def mat(variables, **options):
    savemat(stream := io.BytesIO(), variables, **options)
    return b"MATLAB 5.0 MAT-file".ljust(116) + stream.getvalue()[116:]  # without today's date


def mat4(variables):
    savemat(stream := io.BytesIO(), variables, format="4")
    return stream.getvalue()


def hdf5(fill, **options):
    with h5py.File(stream := io.BytesIO(), "w", **options) as file:
        fill(file)
    return stream.getvalue()


def mat73(fill):
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
    return header + hdf5(fill, userblock_size=512)[128:]


def cell_in_struct(file):
    file["#refs#/a"] = RR[None] / 1000
    file.create_dataset("data/rr", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
    file["data/who"] = np.full((40, 1), 800, np.uint16)
    file["data/who"].attrs["MATLAB_class"] = np.bytes_("char")


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def health_record(rr, start="2024-03-05 23:59:00", clock="%H:%M:%S.{}", skip=()):
    times = pd.Timestamp(start) + pd.to_timedelta(np.cumsum(np.r_[0, rr]), "ms")
    beats = "".join(
        f'<InstantaneousBeatsPerMinute bpm="{60_000 / ms:.0f}" '
        f'time="{time.strftime(clock).format(f"{time.microsecond // 10_000:02}")}"/>\n'
        for i, (time, ms) in enumerate(zip(times, np.r_[rr[0], rr], strict=True))
        if i not in skip
    )
    return (
        f'<Record sourceName="Erika\x0b" startDate="{start} +0100">\n'
        f"<HeartRateVariabilityMetadataList>{beats}</HeartRateVariabilityMetadataList></Record>\n"
    )


def health(*records):
    return (
        '<?xml version="1.0"?>\n<!DOCTYPE HealthData [\n<!ATTLIST Me\n<!ENTITY a "&a;&a;">]>\n'
        '<HealthData><Me HKCharacteristicTypeIdentifierDateOfBirth="1961-07-04" x="&a;"/>\n'
        f'<Record type="steps" value="800"/>{"".join(records)}</HealthData>'
    ).encode()


def fit_beats(number, values, order="<"):
    slots = np.r_[values, [0xFFFF] * (5 - len(values) % 5)].astype(f"{order}u2").reshape(-1, 5)
    fields = [1, number != 78, 10, 0x84]
    definition = struct.pack(f"{order}BxBH4B", 0x40, order == ">", number, *fields)
    return definition + b"".join(b"\0" + row.tobytes() for row in slots)


def fit_timer(time_s, action):
    definition = b"\x41\0\0\x15\0\3\xfd\4\x86\0\1\0\1\1\0"
    return definition + struct.pack("<BIBB", 1, 10**9 + time_s, 0, action)


def fit(*records):
    body = b"".join(records)
    data = struct.pack("<BBHI4s", 12, 16, 100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def fitdecode_intervals(source):
    with fitdecode.FitReader(source) as frames:
        hrv = [f for f in frames if f.frame_type == fitdecode.FIT_FRAME_DATA and f.name == "hrv"]
    return [slot for frame in hrv for slot in np.atleast_1d(frame.get_raw_value("time")) if slot]


def xlsx(cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table beats (rr)")
    data = connection.serialize()
    connection.close()
    return data


FILES = {
    "mat4": mat4({"x": RR}),
    "mat5": mat({"x": RR / 1000, "note": "rest"}),
    "mat5 packed": mat({"s": {"ecg": ECG, "RR": RR, "age": 40}}, do_compression=True),
    "mat5 cells": mat({"c": np.array([RR, "rest"], object)}),
    "mat5 matrix": mat({"m": np.c_[np.cumsum(RR) / 1000, RR]}),
    "mat5 peaks": mat({"peaks": np.cumsum(np.r_[10, RR]) / 2, "Fs": 500}),
    "mat7.3": mat73(cell_in_struct),
    "apple": health(health_record(RR)),
    "apple.gz": gzip.compress(health(health_record(RR)), mtime=0),
    "apple.zip": zipped(
        {"e/cda.xml": b"<ClinicalDocument/>" * 9000, "e/导出.xml": health(health_record(RR))}
    ),
    "moveslink": f'<?xml version="1.0"?><header></header><samples/><IBI>{WORDS}</IBI>'.encode(),
    "fit 290": fit(fit_beats(290, RR, ">")),
    "fit 372": fit(fit_beats(372, RR + 0x4000)),
    "fit twice": fit(fit_beats(78, RR), fit_beats(290, RR), fit_beats(372, RR[:7] + 0x4000)),
    "parquet": pd.DataFrame({"who": "a", "rr_ms": RR}).to_parquet(),
    "json list": json.dumps(RR.tolist()).encode(),
    "json named": json.dumps({"a": {"rrIntervals": RR.tolist(), "steps": [1, 2]}}).encode(),
    "json lines": "\n".join(json.dumps({"rr": value}) for value in RR).encode(),
}
FOREIGN = {
    "a PDF": b"%PDF-1.7\n800 810\n",
    "a PNG": b"\x89PNG\r\n\x1a\n\0\0",
    "an HTML page": b"<!DOCTYPE html><p>800<br>810",
    "a GPX": b'<?xml version="1.0"?><!-- <a> --><gpx></gpx>',
    "XML of an unknown kind": b'<!DOCTYPE a [<!ENTITY b "&b;">]><a>&b;</a>',
    "JSON with no list named": json.dumps({"prices": RR.tolist()}).encode(),
    "a zip archive of 1": zipped({"rr.txt": WORDS}),
    "a Word": zipped({"[Content_Types].xml": "", "word/document.xml": "<a/>"}),
    "an HDF5": hdf5(lambda file: file.create_dataset("a", data=RR)),
    "a saved fit": hdf5(lambda file: file.attrs.create("bayeshrv_format", 1)),
    "a Python pickle": pickle.dumps(RR),
    "an SQLite": database(),
    "the signals of a WFDB record": mat4({"val": NOISE.astype(np.int16)}),
    "a raw ECG": mat({"ecg": ECG / 1000}),
    r"an ECG signal \(HL7": b'<AnnotatedECG xmlns="urn:hl7-org:v3"></AnnotatedECG>',
    "a binary file of no kind": np.random.default_rng(0).bytes(4000) + bytes(600),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "file.any"

    def read(data, **options):
        path.write_bytes(data)
        return bh.read(path, **options)

    return read


@pytest.mark.lowest
@pytest.mark.parametrize("kind", FILES)
def test_each_container_is_told_by_its_content(read, kind):
    recording = read(FILES[kind])
    np.testing.assert_allclose(recording.rr_ms, RR)
    assert (recording.name, recording.n_gaps, set(recording.excluded)) == ("file.any", 0, {""})


@pytest.mark.parametrize("kind", FILES)
@given(cut=st.floats(0, 1), noise=st.binary(max_size=12), how=st.integers(0, 2))
def test_damage_ends_in_a_recording_or_our_own_error(read, kind, cut, noise, how):
    data = FILES[kind]
    head, tail = data[: int(cut**2 * len(data))], data[int(cut**2 * len(data)) :]
    data = [head, head + noise + tail, head + noise + tail[len(noise) :]][how]
    if kind.startswith("fit") and how:  # with a checksum that holds, so the records are walked
        data = fit(data[12:-2])
    try:
        recording = read(data)
    except bh.BayesHRVError:
        return
    assert np.all(recording.rr_ms > 0)
    assert np.all(np.isfinite(recording.end_s))


def test_a_matlab_variable_with_a_damaged_name_gives_our_own_error(read):
    with pytest.raises(bh.BayesHRVError, match="damaged"):
        read(FILES["mat7.3"].replace(b"#refs#", b"\xf0\xccefs#"))


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_sound_file_of_another_kind_is_named_and_never_called_damaged(read, kind):
    with pytest.raises(bh.BayesHRVError, match=kind) as refusal:
        read(FOREIGN[kind])
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("kind", ["mat5", "apple", "apple.zip", "moveslink", "fit 290", "parquet"])
def test_the_limit_on_intervals_holds(read, kind, monkeypatch):
    monkeypatch.setattr(assemble, "MAX_INTERVALS", 100)
    with pytest.raises(bh.BayesHRVError, match="limit of 100"):
        read(FILES[kind])


def test_declared_sizes_are_checked_before_loading(read, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 100_000)
    monkeypatch.setattr(workbook, "_MOST_PADDING", 100_000)
    for data in (
        mat({"rr": np.zeros(100_000)}, do_compression=True),
        mat73(lambda file: file.create_dataset("rr", (10**6, 10**6), "f8", chunks=(10, 10))),
        xlsx({f"XFD{row}": 800 for row in range(1, 20)}),
    ):
        with pytest.raises(bh.BayesHRVError, match="limit"):
            read(data)


def test_a_matlab_element_of_an_unknown_type_never_reaches_scipy(read):
    with pytest.raises(bh.BayesHRVError, match="damaged"):
        read(FILES["mat5"].replace(struct.pack("<II", 9, 1600), struct.pack("<II", 99, 1600)))


def test_column_picks_among_matlab_variables(read):
    data = mat({"rest": {"rr": RR}, "tilt": {"rr": RR - 100}, "both": np.c_[RR, RR + 100]})
    with pytest.raises(bh.BayesHRVError, match=r"rest\.rr, tilt\.rr.*--column"):
        read(data)
    np.testing.assert_allclose(read(data, column="tilt.rr").rr_ms, RR - 100)
    np.testing.assert_allclose(read(data, column="both:2").rr_ms, RR + 100)


def test_matlab_times_beside_the_intervals_show_gaps(read):
    times = np.cumsum(RR) / 1000 + 60 * (np.arange(200) >= 90)
    assert read(mat({"t": times, "rr": RR})).n_gaps == 1


@pytest.mark.parametrize(
    "clock", ["%I:%M:%S.{}\u202f%p", "%H:%M:%S,{}", "%H.%M.%S,{}", "下午%I:%M:%S.{}"]
)
def test_apple_health_in_any_locale_and_block_size(read, clock, monkeypatch):
    monkeypatch.setattr(apple_health, "_BLOCK", 97)
    monkeypatch.setattr(content, "MAX_BYTES", 100)
    early = health_record(RR[:100], clock=clock)
    late = health_record(RR[100:], "2024-03-06 03:59:00", clock)
    recording = read(health(late, early, late))
    np.testing.assert_allclose(recording.rr_ms, RR)
    assert np.flatnonzero(recording.gap_before).tolist() == [100]
    assert recording.end_s[100] == pytest.approx(4 * 3600 + RR[100] / 1000)
    assert recording.reading_warnings == ("1 repeated record(s) left out.", PULSE_INTERVALS)
    assert not any(word in repr(vars(recording)) for word in ("Erika", "1961"))


def test_beats_that_the_watch_did_not_list_leave_a_gap(read):
    recording = read(health(health_record(RR, skip=[50])))
    np.testing.assert_allclose(recording.rr_ms, np.delete(RR, [49, 50]))
    assert (recording.n_gaps, recording.duration_s) == (1, pytest.approx(RR.sum() / 1000))


def test_fit_agrees_with_fitdecode(read):
    data = fit(fit_timer(0, 0), fit_beats(78, RR, ">"), fit_timer(170, 4))
    assert read(data).rr_ms.tolist() == fitdecode_intervals(io.BytesIO(data))


def test_fit_confidence_and_gap_bits_mask_also_beside_message_78(read):
    bits = np.full(200, 0x4000)
    bits[[5, 9]] = 0, 0xC000
    recording = read(fit(fit_beats(78, RR), fit_beats(372, RR + bits)))
    np.testing.assert_allclose(recording.rr_ms, RR)
    assert np.flatnonzero(recording.excluded == "artefact").tolist() == [5, 9]


def test_fit_pauses_and_chains_are_gaps_unless_beats_go_on(read):
    first, second = fit_beats(78, RR[:100]), fit_beats(78, RR[100:])
    paused = read(fit(first, fit_timer(80, 4), fit_timer(680, 0), second))
    chained = read(fit(first, fit_timer(80, 4)) + fit(fit_timer(680, 0), second))
    for recording in (paused, chained):
        assert np.flatnonzero(recording.gap_before).tolist() == [100]
        assert recording.duration_s == pytest.approx(RR.sum() / 1000 + 600)
    assert read(fit(fit_timer(0, 4), first, fit_timer(80, 0), second)).n_gaps == 0


@pytest.mark.parametrize("rate", ["1e3", "1000/2000(0)", "1000.(5) 650000", ".1E+4"])
def test_wfdb_rates(tmp_path, rate):
    wfdb.wrann("a", "atr", np.cumsum(np.r_[9, RR]).astype(int), ["N"] * 201, write_dir=tmp_path)
    (tmp_path / "a.hea").write_text(f"# note\na 0 {rate}\n")
    np.testing.assert_allclose(bh.read(tmp_path / "a").rr_ms, RR)


@pytest.mark.parametrize("delay", [4, 250, None])
def test_wfdb_channels_are_split_only_where_they_repeat_beats(tmp_path, delay):
    samples = np.cumsum(np.r_[9, RR]).astype(int)
    channels = np.random.default_rng(0).integers(0, 2, 201)
    if delay:
        samples, channels = np.c_[samples, samples + delay].ravel(), np.tile([0, 1], 201)
    wfdb.wrann("a", "atr", samples, ["N"] * samples.size, chan=channels, write_dir=tmp_path)
    rows = zip(samples, channels, strict=True)
    (tmp_path / "a.txt").write_text("".join(f"0:00.0 {s} N 0 {c} 0\n" for s, c in rows))
    for name in ("a.atr", "a.txt"):
        recording = bh.read(tmp_path / name, rate=1000)
        np.testing.assert_allclose(recording.rr_ms, RR)
        assert any("Channel 0 is used" in note for note in recording.warnings) == bool(delay)


def test_the_traps_in_containers(shared):
    with (shared / "traps" / "expected.csv").open(encoding="utf-8") as stream:
        rows = [r for r in csv.DictReader(stream) if r["file"][-3:] in ("mat", "xml", "atr", "fit")]
    assert len(rows) >= 11
    for row in rows:
        recording = bh.read(shared / "traps" / row["file"])
        mean_ms = float(row["mean_ms"])
        if "one gap" in row["what"]:  # these rows state the base series' mean, not their file's
            mean_ms = np.mean(fitdecode_intervals(shared / "traps" / row["file"]))
        expected = (int(row["n_intervals"]), mean_ms, "one gap" in row["what"])
        found = (recording.n_intervals, recording.mean_ms, recording.n_gaps)
        assert found == pytest.approx([*map(float, expected)], abs=0.002), row["file"]
