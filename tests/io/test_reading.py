"""Recordings, binary formats and Python objects, from simulated values in real layouts."""

import gzip
import io
import json
import struct

import numpy as np
import pandas as pd
import pytest
import wfdb
from fitdecode.utils import compute_crc
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.io import content
from bayeshrv.io.mit_format import decode_marks

pytestmark = pytest.mark.lowest
RR = np.round(800 + 40 * np.sin(np.arange(200) / 3) + np.random.default_rng(0).normal(0, 9, 200))
WORDS = [f"{value:.0f}" for value in RR]


def fit_file():
    slots = np.r_[RR, [0xFFFF] * 2].astype("<u2").reshape(-1, 2)
    body = b"\x40\0\0\x4e\0\1\0\4\x84" + b"".join(b"\0" + row.tobytes() for row in slots)
    data = struct.pack("<BBHI4s", 12, 16, 100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def ishne_file():
    header = bytearray(b"ANN  1.0".ljust(526, b"\0"))
    struct.pack_into("<h", header, 272, 1000)
    marks = [(b"N", 5000), (b"!", 100), (b"N", RR[0] - 100), *((b"N", step) for step in RR[1:])]
    return bytes(header) + b"".join(struct.pack("<cxH", label, int(step)) for label, step in marks)


def npy_file():
    np.save(stream := io.BytesIO(), RR)
    return stream.getvalue()


def wfdb_file(note=b"## time resolution: 1000"):
    opening = b"\0\x58" + bytes([len(note), 0xFC]) + note + b"\0" * (len(note) % 2)
    return opening + (np.r_[10, RR] + 1024).astype("<u2").tobytes() + b"\0\0"


def rdann_file():
    samples = np.cumsum(np.r_[10, RR]).astype(int)
    return "".join(f"{s // 60000}:{s % 60000 / 1000:06.3f} {s} N 0 0 0\n" for s in samples).encode()


FILES = {
    "fit": fit_file(),
    "ishne": ishne_file(),
    "npy": npy_file(),
    "wfdb": wfdb_file(),
    "rdann": rdann_file(),
    "hrm": "\r\n".join(["[Params]", "Interval=238", "", "[HRData]", *WORDS]).encode(),
    "sml": f'<sml xmlns="a"><R-R><Data>{" ".join(WORDS)}</Data></R-R></sml>'.encode(),
    "json": json.dumps({"DeviceLog": {"R-R": {"Data": RR.tolist()}}}).encode("utf-16"),
    "gz": gzip.compress("\n".join(WORDS).encode(), mtime=0),
}


@pytest.fixture(scope="module")
def read_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "file.any"

    def read(data):
        path.write_bytes(data)
        return bh.read(path)

    return read


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_is_told_by_its_content(read_bytes, kind):
    np.testing.assert_allclose(read_bytes(FILES[kind]).rr_ms, RR)


@pytest.mark.parametrize("kind", FILES)
@given(cut=st.floats(0, 1), noise=st.binary(max_size=30), how=st.integers(0, 3))
def test_damage_ends_in_a_recording_or_our_own_error(read_bytes, kind, cut, noise, how):
    data = FILES[kind]
    head, tail = data[: int(cut * len(data))], data[int(cut * len(data)) :]
    try:
        recording = read_bytes([head, tail + head, head + noise + tail[len(noise) :], noise][how])
    except bh.BayesHRVError:
        return
    assert np.all(recording.rr_ms > 0)
    assert json.dumps(recording.describe(), allow_nan=False)


def test_an_unknown_wfdb_note_does_not_hang_and_no_rate_is_assumed(read_bytes):
    with pytest.raises(bh.BayesHRVError, match="--rate"):
        read_bytes(wfdb_file(b"## something else"))


def test_wfdb_labels_marks_and_episodes(tmp_path):
    symbols = list("+NNNVN|NN+NN+NNN")
    notes = ["(AFIB" if i in (0, 12) else "(N" if i == 9 else "" for i in range(16)]
    samples = np.cumsum([1 if symbol in "+|" else 100 for symbol in symbols])
    wfdb.wrann("a", "atr", samples, symbols, aux_note=notes, write_dir=str(tmp_path))
    (tmp_path / "a.hea").write_text("# a comment\na 0 128\n")
    for name in ("a", "a.hea", "a.atr"):
        assert bh.read(tmp_path / name).excluded[:6].tolist() == [
            "",
            "",
            "ectopic",
            "ectopic",
            "artefact",
            "",
        ]
    episodes = bh.read(tmp_path / "a", rhythm="afib")
    assert np.flatnonzero(episodes.excluded == "other rhythm").tolist() == [6, 7, 8]
    assert bh.make_signal(episodes, "increments").values.size == 2
    with pytest.raises(bh.BayesHRVError, match="fibrillation"):
        episodes.clean()


def test_python_objects():
    peaks = np.cumsum(np.r_[10, RR]).astype(int)
    flags = pd.DataFrame({"ECG_R_Peaks": np.isin(np.arange(peaks[-1] + 1), peaks).astype(int)})
    info = {"ECG_R_Peaks": peaks, "sampling_rate": 1000}
    frame = pd.DataFrame({"bpm": 60_000 / RR, "ibi": RR})
    for source in (RR, list(RR / 1000), pd.Series(RR), frame, peaks / 1000, info, (flags, info)):
        np.testing.assert_allclose(bh.read(source).rr_ms, RR)
    np.testing.assert_allclose(bh.read(flags, rate=1000).rr_ms, RR)
    np.testing.assert_allclose(bh.read(RR, unit="1/1024 s").rr_ms, RR / 1.024)
    with pytest.raises(bh.BayesHRVError, match="bpm"):
        bh.read(60_000 / RR)


@pytest.mark.parametrize(
    ("tick", "decimals"),
    [(7.8125, 0), (7.8125, 4), (15.625 * 1.0001, 3), (4, 0), (1000 / 360, 3), (1, 0)],
)
def test_the_clock_is_detected(tick, decimals):
    values = np.round(
        np.round(np.random.default_rng(1).normal(800, 60, 2000) / tick) * tick, decimals
    )
    assert bh.Recording.from_intervals(values).resolution_ms == pytest.approx(tick, abs=1e-4)


def test_bad_values_are_counted_and_leave_gaps():
    recording = bh.read(np.r_[RR[:50], np.nan, RR[50:100], 0, -5, RR[100:150], 1e15, RR[150:]])
    assert (recording.n_intervals, recording.n_gaps) == (200, 3)
    assert [note.split("position ")[1] for note in recording.warnings] == [
        "51).",
        "102).",
        "103).",
        "154).",
    ]
    with pytest.raises(ValueError, match="read-only"):
        recording.rr_ms[0] = 1


@pytest.mark.parametrize("size", [1.0, 0.2])
def test_cleaning_masks_missed_beats_at_the_ends_too_and_in_a_rat(size):
    values = RR * size
    values[[0, 70, -1]] *= 2
    recording = bh.read(values, unit="ms")
    assert "--clean" in recording.warnings[-1]
    assert np.flatnonzero(recording.clean().excluded == "suspect").tolist() == [0, 70, 199]
    masked = np.flatnonzero(bh.read(recording, clean_rule="karlsson").excluded == "suspect")
    assert masked.tolist() == [0, 1, 69, 70, 71, 198, 199]


def test_beat_times_keep_their_clock_across_pauses_and_bad_values():
    times = np.cumsum(np.r_[0, RR]) / 1000
    times[150:] += 7200
    span = times[-1]
    times[20:60], times[100] = np.nan, 0
    assert bh.Recording.from_beat_times(times, "s").duration_s == pytest.approx(span)


def test_an_unknown_label_is_a_beat_that_is_not_normal():
    labels = ["PVC" if i == 9 else "N" for i in range(201)]
    recording = bh.Recording.from_beat_times(np.cumsum(np.r_[0, RR]), "ms", labels=labels)
    assert recording.n_intervals == 200
    assert np.flatnonzero(recording.excluded == "ectopic").tolist() == [8, 9]


def test_the_unpacked_size_is_limited(read_bytes, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 10_000)
    with pytest.raises(bh.BayesHRVError, match="limit"):
        read_bytes(gzip.compress(b"800\n" * 100_000))


@given(
    st.lists(
        st.tuples(
            st.integers(1, 3000) | st.integers(1, 2**22),
            st.sampled_from("NVA+~|"),
            st.sampled_from(["", "", "(AFIB", "(N", "\xfc\xec odd"]),
            st.integers(0, 3),
        ),
        min_size=1,
        max_size=30,
    )
)
def test_annotations_decode_as_wfdb_reads_them(tmp_path_factory, marks):
    steps, symbols, notes, fields = map(list, zip(*marks, strict=True))
    folder, fields = tmp_path_factory.mktemp("marks"), np.array(fields)
    more = {"chan": fields, "num": fields, "subtype": fields, "aux_note": notes, "fs": 250}
    wfdb.wrann("a", "atr", np.cumsum(steps), symbols, write_dir=str(folder), **more)
    ours, theirs = (
        decode_marks((folder / "a.atr").read_bytes()),
        wfdb.rdann(str(folder / "a"), "atr"),
    )
    assert ours.sample.tolist() == theirs.sample.tolist()
    assert (ours.symbol.tolist(), ours.note) == (theirs.symbol, theirs.aux_note)


def test_every_code_has_the_symbol_that_wfdb_gives_it():
    known = {label.label_store: label.symbol for label in wfdb.io.annotation.ann_labels}
    words = np.array([code << 10 | 5 for code in range(1, 59)] + [0], "<u2")
    assert decode_marks(words.tobytes()).symbol.tolist() == [
        known.get(code, "nan") for code in range(1, 59)
    ]
