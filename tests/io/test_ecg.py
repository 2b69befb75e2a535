"""Raw ECG in each format, written from the layouts around one simulated heart."""

import gzip
import io
import json
import pickle
import struct
from datetime import datetime

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import bayeshrv as bh
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.io import content, objects, parquet
from bayeshrv.io.ecg import long_table, text_stream, timestamps, wfdb_header, wfdb_record

RATE, RNG = 250, np.random.default_rng(0)
TIME = np.arange(20 * RATE) / RATE
BEATS = 0.5 + np.r_[0, np.cumsum(RNG.normal(0.8, 0.015, 23))]
RR = 1000 * np.diff(BEATS)
NOISE = RNG.normal(0, 30, TIME.size).astype("<i2")


def waves(*bumps):
    since = TIME[:, None] - BEATS
    return sum(h * np.exp(-(((since - at) / width) ** 2) / 2).sum(1) for at, width, h in bumps)


ECG = (waves((0, 0.011, 400), (0.03, 0.012, -90), (0.23, 0.045, 100)) + NOISE / 15).astype("<i2")
FRAMES = np.column_stack([NOISE, ECG])


def edf(onsets=range(20), stated=20, labels=("C3", "EKG"), width=2):
    def each(length, *values):
        return "".join(str(value).ljust(length) for value in values)

    head = each(80, "X F 02-MAY-1951 Jane_Roe", "Startdate 05-MAR-2024") + "05.03.2410.00.00"
    head += f"{1024:<8}{'EDF+D':44}{stated:<8}{1:<8}{3:<4}" + each(16, *labels, "EDF Annotations")
    head += " " * 264 + each(8, *([-999] * 3 + [999] * 3) * 2) + " " * 240
    head += each(8, RATE, RATE, 20) + " " * 96
    data = (b"0       " if width == 2 else b"\xffBIOSEMI") + head.encode()
    for k, onset in enumerate(onsets):
        wide = FRAMES[k * RATE :][:RATE].T.astype("<i4").reshape(-1, 1).view("u1")
        lists = f"+{onset}\x14\x14\0" + "+2\x153\x14rest\x14\0" * (k == 2)
        data += wide[:, :width].tobytes() + lists.encode().ljust(20 * width, b"\0")
    return data


def ishne():
    head = bytearray(b"ISHNE1.0".ljust(28, b"\0") + b"Jane_Roe".ljust(494, b"\0"))
    struct.pack_into("<4i", head, 10, 0, ECG.size, 522, 522)
    struct.pack_into("<15h", head, 132, 2, 5, 1951, 5, 3, 2024, 1, 1, 2025, 10, 0, 0, 2, 5, 6)
    struct.pack_into("<h", head, 272, RATE)
    return bytes(head) + FRAMES.tobytes()


def acq():
    """Revision 38, with a slower channel that ends early."""
    data = struct.pack("<hiih4xd", 0, 38, 2000, 2, 1000 / RATE).ljust(2000, b"\0")
    for name, count, divider in ((b"RSP", 1000, 2), (b"ECG100C", ECG.size, 1)):
        channel = struct.pack("<ih40s42xidd", 252, 0, name, count, 1, 0)
        data += channel.ljust(250, b"\0") + struct.pack("<h", divider)
    both = np.column_stack([NOISE[:1000], ECG[:2000].reshape(-1, 2)])
    data += struct.pack("<6h", 4, 0, 2, 2, 2, 2) + both.tobytes() + ECG[2000:].tobytes()
    return data + bytes(8)


def opensignals(rows=slice(None)):
    device = {"sensor": ["EDA", "ECG"], "column": ["nSeq", "A1", "A2"], "sampling rate": RATE}
    table = pd.DataFrame({"n": np.arange(ECG.size) % 16, "a": NOISE, "b": ECG}).iloc[rows]
    head = f"# OpenSignals Text File Format\n# {json.dumps({'0': device})}\n# EndOfHeader\n"
    return (head + table.to_csv(sep="\t", header=False, index=False)).encode()


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options).encode()


def mat(**variables):
    savemat(stream := io.BytesIO(), variables)
    return b"MATLAB 5.0 MAT-file".ljust(116) + stream.getvalue()[116:]


APPLE = (
    'Name,Jane_Roe\nGeburtstag,"02.05.1951"\nAufzeichnungsdatum,2024-03-05 10:00:00 +0100\n'
    'Gerät,"Watch6,7"\nMessrate,250 Hertz\n\n\nAbleitung,Ableitung I\nEinheit,µV\n\n'
)
STAMPS = pd.Timestamp("2024-03-05 10:00") + pd.to_timedelta(TIME, "s")
FILES = {
    "edf": edf(),
    "edf of unknown length": edf(stated=-1),
    "edf gzipped": gzip.compress(edf(), mtime=0),
    "bdf": edf(width=3),
    "ishne": ishne(),
    "biopac": acq(),
    "opensignals": opensignals(),
    "apple": (APPLE + "".join(f"{value},125\n" for value in ECG)).encode(),
    "polar": csv({"Phone timestamp": STAMPS, "ecg [uV]": ECG}, sep=";"),
    "decimal commas": csv({"Zeit": TIME, "EKG": ECG / 400}, sep=";", decimal=","),
    "untitled": csv({"t": 1000 * TIME, "x": ECG + 1024}, header=False),
    "rate above": b"Fs: 250\nPatient: Jane_Roe\n" + csv({"x": ECG}, header=False),
    "matlab": mat(ecg=ECG, resp=NOISE, fs=RATE),
    "parquet": pd.DataFrame({"time": TIME, "ECG": ECG}).to_parquet(),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ecg")

    def read(data, **options):
        (path := folder / f"{len(list(folder.iterdir()))}.any").write_bytes(data)
        return bh.read(path, **options)

    return read


def assert_whole(recording):
    np.testing.assert_allclose(recording.rr_ms, RR, atol=1.5)


@pytest.mark.parametrize("kind", FILES)
def test_each_format_gives_the_beats_and_names_nobody(read, kind):
    recording = read(FILES[kind])
    assert_whole(recording)
    assert not recording.reading_warnings
    assert "Roe" not in str(recording.describe())
    assert b"Roe" not in (pickled := pickle.dumps(recording))
    assert pickle.loads(pickled).ecg.lead.read(10, 20).size == 10
    if kind in ("edf", "ishne", "apple", "polar"):
        assert recording.start_time.replace(tzinfo=None) == datetime(2024, 3, 5, 10)


@pytest.mark.study
@settings(max_examples=100)
@given(st.sampled_from(list(FILES)), st.floats(0, 1), st.binary(max_size=8), st.integers(0, 2))
def test_damage_ends_in_a_recording_or_our_own_error(read, kind, cut, noise, how):
    at = int(cut**4 * len(FILES[kind]))
    head, tail = FILES[kind][:at], FILES[kind][at:]
    try:
        recording = read([head, head + noise + tail, head + noise + tail[len(noise) :]][how])
    except bh.BayesHRVError:
        return
    assert np.all(recording.rr_ms > 0)
    assert np.all(np.isfinite(recording.end_s))


@pytest.mark.parametrize("kind", ["edf", "edf gzipped", "ishne", "biopac"])
def test_a_cut_off_file_gives_what_it_holds(read, kind):
    recording = read(FILES[kind][: -len(FILES[kind]) // 4])
    assert 10 < recording.n_intervals < RR.size
    assert "cut off" in recording.reading_warnings[0]


def test_edf_has_edfios_samples_its_notes_and_its_breaks(read, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 100)
    recording = read(edf([*range(10), *range(70, 80)]))
    expected = edfio.read_edf(edf()).signals[1].data
    np.testing.assert_allclose(recording.ecg.lead.read(333, 4001), expected[333:4001])
    assert recording.annotations == ((2, 3, "rest"),)
    assert recording.ecg.lead.breaks == ((10 * RATE, 60),)


def test_the_channel_and_the_rate_are_asked_for(read):
    with pytest.raises(bh.BayesHRVError, match="--channel one of: 1 Cz, 2 C3"):
        read(edf(labels=("Cz", "C3")))
    assert_whole(read(edf(labels=("Cz", "C3")), channel=2))
    assert "looks like one" in read(edf(labels=("in 1", "in 2"))).reading_warnings[0]
    with pytest.raises(bh.BayesHRVError, match=r"ECG.*--rate"):
        read(csv({"ECG": ECG}))
    assert_whole(read(csv({"ECG": ECG}), column="ECG", rate=RATE))
    assert_whole(bh.read(ECG + 1024 + 60 * np.sin(2 * np.pi * 60 * TIME), rate=RATE))
    assert_whole(bh.read(FRAMES, rate=RATE, channel=2))
    with pytest.raises(bh.BayesHRVError, match="not taken for heartbeats"):
        read(csv({"t": TIME, "x": 500 + waves((0, 0.06, 100), (0.22, 0.08, 35)) + NOISE / 60}))


def test_lost_samples_are_breaks(read):
    kept = np.r_[:2000, 2007 : ECG.size]
    for data in (opensignals(kept), csv({"time": TIME[kept], "ECG": ECG[kept]})):
        np.testing.assert_allclose(read(data).ecg.lead.breaks, [(2000, 7 / RATE)])


@pytest.mark.parametrize(
    ("rate", "tick", "late"), [(360, 1e-3, 0), (960, 1e-3, 0), (250, 1, 0), (250, 1e-6, 0.003)]
)
def test_rounded_and_late_stamps_show_only_the_true_loss(rate, tick, late, monkeypatch):
    monkeypatch.setattr(timestamps, "_BLOCK_ROWS", 25_000)
    stamps = np.r_[:30_000, 31_000:70_000] / rate + np.random.default_rng(1).uniform(
        0, late, 69_000
    )
    found = timestamps.sampling_of(stamps // tick * tick)
    assert found.step == pytest.approx(1 / rate, rel=1e-4)
    assert sum(loss.samples for loss in found.losses) == pytest.approx(1000, abs=3)


@pytest.mark.parametrize("kind", ["polar", "decimal commas", "untitled", "rate above", "parquet"])
def test_a_long_table_is_read_in_blocks_to_the_same_beats(read, kind, monkeypatch):
    monkeypatch.setattr(long_table, "LONG_BYTES", 1000)
    monkeypatch.setattr(parquet, "LONG_ROWS", 1000)
    monkeypatch.setattr(objects, "LONG_ROWS", 1000)
    monkeypatch.setattr(text_stream, "_BLOCK", 1 << (17 if kind == "polar" else 15))
    monkeypatch.setattr(text_stream, "_READ", 1 << 14)
    if kind != "parquet":
        monkeypatch.setattr(content, "MAX_BYTES", 100)
    assert_whole(read(FILES[kind]))


@pytest.mark.parametrize("code", [16, 24, 32, 61, 80, 160, 212, 310, 311])
def test_wfdb_samples_are_those_of_wfdb(tmp_path, code):
    (tmp_path / "a.hea").write_text("a 2 250 600\n" + f"a.dat {code} 200(3)/mV 0 0 0 0 0 I\n" * 2)
    raw = np.random.default_rng(code).integers(0, 256, 4800, np.uint8)
    raw[3::4] &= 63 if code == 311 else 255  # its two unused bits
    (tmp_path / "a.dat").write_bytes(raw.tobytes())
    read, _ = wfdb_record.open_signal(wfdb_header.read_header(tmp_path / "a.hea"), 1)
    np.testing.assert_allclose(read(7, 599), wfdb.rdrecord(tmp_path / "a").p_signal[7:599, 1])


def write_record(folder, name, frames=FRAMES, code="16"):
    scales = {"adc_gain": [200, 200], "baseline": [0, 0], "fmt": [code] * 2}
    wfdb.wrsamp(
        name, RATE, ["mV"] * 2, ["V1", "II"], d_signal=frames, write_dir=str(folder), **scales
    )


@pytest.mark.parametrize("code", ["212", "516"])
def test_a_wfdb_record_is_detected_once_unless_its_annotations_are_meant(tmp_path, code):
    write_record(tmp_path, "a", code=code)
    assert_whole(first := bh.read(tmp_path / "a"))
    assert bh.read(tmp_path / "a", start=5).ecg.lead is first.ecg.lead
    wfdb.wrann("a", "atr", (BEATS * RATE).astype(int), ["N"] * BEATS.size, write_dir=str(tmp_path))
    assert bh.read(tmp_path / "a.hea").ecg is None
    assert bh.read(tmp_path / "a.hea", channel="II").ecg
    assert bh.read(tmp_path / "a.dat").ecg


def test_segments_join_and_a_record_counts_once_in_a_folder(tmp_path):
    write_record(tmp_path, "s1", FRAMES[:2500])
    write_record(tmp_path, "s2", FRAMES[2500:])
    (tmp_path / "m.hea").write_text("m/3 2 250 5500\ns1 2500\n~ 500\ns2 2500\n")
    assert bh.read(tmp_path / "m").ecg.lead.breaks == ((2500, 2.0),)
    write_record(tmp_path, "a")
    (tmp_path / "a.atr").write_bytes(bytes(2))
    entries = read_manifest(tmp_path).entries
    assert [entry.record for entry in entries] == ["a.atr", "m.hea"]
    key = entries[1].content_key()
    (tmp_path / "s2.dat").write_bytes(FRAMES[2500:4500].tobytes())
    assert entries[1].content_key() != key
    assert "cut off" in bh.read(tmp_path / "m").reading_warnings[0]


@pytest.mark.study
def test_the_real_files(shared):
    for path in (shared / "ecg" / "made").iterdir():
        recording = bh.read(path)
        assert (recording.n_intervals, recording.mean_ms) == pytest.approx((130, 690), abs=1)
    assert bh.read(shared / "ecg" / "eegmat" / "Subject10_2.edf").ecg.lead.name == "ECG ECG"
    for name in ("ecg_adc_time.csv", "ecg_mv.csv"):
        assert bh.read(shared / "traps" / "waveforms" / name).ecg.lead.rate_hz == 250
