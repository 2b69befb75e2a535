"""WFDB's own marks: which beats are sinus beats, and which intervals the other marks mask."""

import struct

import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.io.mit_format import decode_marks

RATE = 250
SAMPLES = 500 + np.cumsum(np.random.default_rng(0).integers(190, 211, 101))


def rows_of(marks, labels, samples):
    """Each mark is (the interval that holds it, symbol, subtype, note). Interval -1 comes first."""
    rows = [(int(sample), labels.get(i, "N"), 0, "") for i, sample in enumerate(samples)]
    for order, (interval, *fields) in enumerate(marks):
        rows.append((int(samples[interval] if interval >= 0 else 100) + 10 + order, *fields))
    return sorted(rows)


def write_binary(rows, folder):
    samples, symbols, subtypes, notes = map(list, zip(*rows, strict=True))
    more = {"subtype": np.array(subtypes), "aux_note": notes, "fs": RATE}
    wfdb.wrann("a", "atr", np.array(samples), symbols, write_dir=str(folder), **more)
    return folder / "a.atr"


def write_rdann(rows, folder):
    lines = [
        f"{at // RATE // 60:5}:{at / RATE % 60:06.3f} {at:8} {symbol:>5} {subtype:4}    0    0"
        + (f"\t{note.partition(chr(0))[0]}" if note else "")
        for at, symbol, subtype, note in rows
    ]
    (folder / "a.txt").write_text("\n".join(lines), encoding="utf-8")
    return folder / "a.txt"


@pytest.fixture(params=[write_binary, write_rdann], ids=["binary", "rdann"])
def read(request, tmp_path):
    def read(*marks, labels=None, samples=SAMPLES):
        recording = bh.read(request.param(rows_of(marks, labels or {}, samples), tmp_path))
        np.testing.assert_allclose(recording.rr_ms, np.diff(samples) * 1000 / RATE)
        return recording

    return read


def masked(recording):
    return {i: reason for i, reason in enumerate(recording.excluded.tolist()) if reason}


def artefacts(first, last):
    return dict.fromkeys(range(first, last + 1), "artefact")


def never_closed(recording):
    return [warning for warning in recording.warnings if "never closed" in warning]


BLOCKED = dict.fromkeys(range(10, 90), "L") | {20: "R", 21: "B", 50: "V"}
AROUND_THE_V = {49: "ectopic", 50: "ectopic"}


def test_bundle_branch_beats_are_sinus_beats(read):
    assert masked(read(labels=BLOCKED)) == AROUND_THE_V


def test_bundle_branch_beats_are_sinus_beats_in_arrays_and_tables(tmp_path):
    labels = [BLOCKED.get(i, "N") for i in range(SAMPLES.size)]
    assert masked(bh.Recording.from_beat_times(SAMPLES / RATE, "s", labels=labels)) == AROUND_THE_V
    tables = (
        {"time_s": SAMPLES / RATE, "label": labels},
        {"rr_ms": np.diff(SAMPLES) * 4, "label": labels[1:]},
    )
    for columns in tables:
        pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
        assert masked(bh.read(tmp_path / "a.csv")) == AROUND_THE_V


def test_bundle_branch_beats_are_sinus_beats_in_ishne(tmp_path):
    header = bytearray(b"ANN  1.0".ljust(526, b"\0"))
    struct.pack_into("<h", header, 272, RATE)
    labels = b"N" * 10 + b"B" * 40 + b"V" + b"B" * 50
    beats = zip(labels, np.diff(SAMPLES, prepend=0), strict=True)
    body = b"".join(struct.pack("<BxH", *beat) for beat in beats)
    (tmp_path / "a.ann").write_bytes(header + body)
    assert masked(bh.read(tmp_path / "a.ann")) == AROUND_THE_V


@pytest.mark.parametrize("note", ["(AF", "(AFIB", "(AF\0", "(AFIB\0x", "(afib "])
def test_every_spelling_of_atrial_fibrillation_is_afib(read, note):
    recording = read((-1, "+", 0, note), (60, "+", 0, "(AFL"), (80, "+", 0, "(N\0"))
    assert recording.rhythm.tolist() == ["AFIB"] * 60 + [""] + ["AFL"] * 19 + [""] + ["N"] * 19
    assert recording.af_share == 0.6
    assert not masked(recording)


def test_a_rhythm_mark_without_a_note_changes_nothing(read):
    assert read((10, "+", 0, "")).rhythm is None
    assert read((-1, "+", 0, "(AF"), (10, "+", 0, "")).af_share == 1


@pytest.mark.parametrize(
    ("comment", "expected"),
    [
        *((text, {30: "missed"}) for text in ("MISSB", "MISSB\0", "MB", "M")),
        ("TS", {30: "artefact"}),
        *((text, {}) for text in ("PSE", "MEDICATION", "\x01 Aux", "")),
    ],
)
def test_a_comment_speaks_of_the_interval_that_holds_it(read, comment, expected):
    assert masked(read((30, '"', 0, comment), samples=np.delete(SAMPLES, 31))) == expected


def test_a_spoiled_interval_is_not_called_ectopic(read):
    marks = (9, '"', 0, "MB"), (30, "~", -1, ""), (35, "~", 0, "")
    expected = {9: "missed", 10: "ectopic"} | artefacts(30, 35)
    assert masked(read(*marks, labels={10: "V", 33: "V"})) == expected


@pytest.mark.parametrize(("opening", "closing"), [(-1, 0), (0x30, 1), (0x33, 3), (-1, 0x13)])
def test_an_unreadable_stretch_lasts_until_one_signal_is_readable(read, opening, closing):
    marks = (20, "~", opening, ""), (25, "~", opening, ""), (40, "~", closing, "")
    recording = read(*marks)
    assert masked(recording) == artefacts(20, 40)
    assert not never_closed(recording)


@pytest.mark.parametrize("subtype", [0, 1, 2, 3, 0x11, 0x23])
def test_a_noisy_but_readable_stretch_loses_only_its_ends(read, subtype):
    assert list(masked(read((20, "~", subtype, ""), (40, "~", 0, "")))) == [20, 40]


def test_the_subtype_of_a_beat_says_nothing_about_quality(tmp_path):
    rows = [(int(sample), "N", 0x31, "") for sample in SAMPLES]
    assert not masked(bh.read(write_binary(rows, tmp_path)))


@pytest.mark.parametrize("opening", [("~", -1, ""), ("[", 0, ""), ("+", 0, "(VF")])
def test_a_stretch_that_never_closes_is_masked_to_the_end_with_a_warning(read, opening):
    recording = read((90, *opening))
    assert masked(recording) == artefacts(90, 99)
    assert "the last 10 interval(s)" in never_closed(recording)[0]
    after_the_last_beat = read((100, *opening))
    assert not masked(after_the_last_beat)
    assert not never_closed(after_the_last_beat)


def test_a_stretch_may_open_before_the_first_beat(read):
    assert masked(read((-1, "~", -1, ""), (5, "~", 0, ""))) == artefacts(0, 5)


def test_a_lone_unreadable_mark_amid_a_silence_masks_only_the_silence(read):
    recording = read((30, "~", -1, ""), samples=np.delete(SAMPLES, range(31, 40)))
    assert masked(recording) == {30: "artefact"}
    assert not never_closed(recording)


@pytest.mark.parametrize(
    "marks",
    [
        [(20, "[", 0, ""), (30, "]", 0, "")],
        [(20, "[", 0, ""), (20, "+", 0, "(VFL"), (25, "!", 0, ""), (30, "]", 0, "")],
        [(20, "[", 0, ""), (25, "+", 0, "(VT"), (30, "]", 0, "")],
        [(10, "+", 0, "(N"), (20, "[", 0, ""), (30, "+", 0, "(N")],
        *([(20, "+", 0, note), (30, "+", 0, "(N")] for note in ("(VF", "(VFL\0", "(VFIB")),
    ],
)
def test_ventricular_flutter_and_fibrillation_are_masked(read, marks):
    assert masked(read(*marks)) == artefacts(20, 30)


def test_brackets_are_read_from_labels_alone():
    labels = ["N"] * 20 + ["["] + ["N"] * 5 + ["]"] + ["N"] * 74
    recording = bh.Recording.from_beat_times(SAMPLES / RATE, "s", labels=labels)
    assert masked(recording) == artefacts(19, 24)


def test_a_stray_line_does_not_close_an_unreadable_stretch(tmp_path):
    path = write_rdann(rows_of([(20, "~", -1, ""), (40, "~", 0, "")], {}, SAMPLES), tmp_path)
    lines = path.read_text(encoding="utf-8").splitlines()
    path.write_text("\n".join([*lines[:30], "page 2", *lines[30:]]), encoding="utf-8")
    assert masked(bh.read(path)) == artefacts(20, 40)


@given(
    st.lists(
        st.tuples(
            # The long step and the note each hold a word that looks like a subtype.
            st.integers(1, 3000) | st.just(0xF4FF),
            st.sampled_from('N~+"'),
            st.integers(-128, 127) | st.just(0),
            st.sampled_from(["", "(N", "\xff\xf4"]),
        ),
        min_size=1,
        max_size=30,
    )
)
def test_subtypes_come_back_as_wfdb_wrote_them(tmp_path_factory, marks):
    samples = np.cumsum([step for step, *_ in marks])
    rows = [(sample, *fields) for sample, (_, *fields) in zip(samples, marks, strict=True)]
    path = write_binary(rows, tmp_path_factory.mktemp("marks"))
    assert decode_marks(path.read_bytes()).subtype.tolist() == [row[2] for row in rows]


@pytest.mark.parametrize(
    ("name", "excluded", "rr_ms"),
    [
        ("bundle_branch", {}, None),
        ("missed_beat", {"missed": 1}, 1576),
        ("vf_episode", {"artefact": 1}, 2376),
        ("unreadable", {"artefact": 71}, None),
    ],
)
def test_the_traps_are_masked_rightly(shared, name, excluded, rr_ms):
    recording = bh.read(shared / "traps" / "wfdb" / f"{name}.atr")
    assert recording.describe()["excluded"] == excluded
    if rr_ms:
        assert recording.rr_ms[recording.excluded != ""].tolist() == [rr_ms]


def test_the_short_af_note_is_read_in_real_files(shared):
    assert bh.read(shared / "traps" / "wfdb" / "af_note.atr").af_share == 1
    chf06 = bh.read(shared / "physionet" / "chfdb" / "chf06.ecg")
    assert chf06.af_share == pytest.approx(0.8, abs=0.02)


def test_a_real_record_with_bundle_branch_block_keeps_its_intervals(shared):
    assert np.mean(bh.read(shared / "physionet" / "ltstdb" / "s20531.atr").excluded == "") > 0.9


def test_a_table_of_bundle_branch_beats_with_no_n_is_labelled():
    labels = ["V" if i == 30 else "L" for i in range(100)]
    rr = np.random.default_rng(0).normal(800, 20, 100).round()
    recording = bh.read(pd.DataFrame({"rr": rr, "label": labels}))
    assert np.flatnonzero(recording.excluded == "ectopic").tolist() == [30, 31]
