"""What each edit does to a recording, judged by intervals that are known."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.conventional.beats import write_beats
from bayeshrv.recording.history import ACTIONS, History

from ..beats.synthetic_ecg import ecg, sinus_times


def edited(recording, *edits):
    entries = ({"action": e[0], **dict(zip(ACTIONS[e[0]], e[1:], strict=True))} for e in edits)
    return reduce(History.after, entries, History.of(recording)).recording


def labelled(symbols, rr_ms):
    times = np.r_[0, np.cumsum(rr_ms)]
    return bh.Recording.from_beat_times(times, "ms", labels=list(symbols)), times / 1000


def with_gap():
    rr_ms = np.diff(np.round(1000 * sinus_times(61)))
    rr_ms[[20, 40]] = np.nan, 1600
    return bh.Recording.from_intervals(rr_ms, "ms")


@pytest.mark.parametrize("case", ["model", "labels", "gap"])
def test_a_review_without_edits_gives_the_indices_of_its_recording(case, spoiled, true_ms):
    recording = {
        "model": lambda: bh.read(spoiled),
        "labels": lambda: labelled("N" * 50 + "VNVNA" + "N" * 346, true_ms)[0],
        "gap": with_gap,
    }[case]()
    before, after = (bh.indices(one, warn=False) for one in (recording, edited(recording)))
    pd.testing.assert_frame_equal(before, after)
    assert edited(recording).review.changed_beats == 0


def test_adding_and_deleting_gives_back_the_true_intervals(spoiled, true_ms):
    end_s = np.cumsum(true_ms) / 1000
    mended = edited(bh.read(spoiled), ("add", end_s[99]), ("delete", end_s[199] + 0.3))
    np.testing.assert_allclose(mended.rr_ms, true_ms)
    assert not mended.describe()["excluded"]
    rmssd = bh.indices(mended).loc["rmssd", "estimate"]
    assert rmssd == pytest.approx(np.sqrt(np.mean(np.diff(true_ms) ** 2)))
    assert mended.review.sentence == (
        "On review, the user changed 2 beats (1 added and 1 deleted). The untouched beats are "
        "model-labelled."
    )


def test_a_moved_beat_changes_both_intervals_and_stays_on_the_clock(true_ms):
    recording = bh.Recording.from_intervals(true_ms, "ms").on_clock("128Hz")
    moved = edited(recording, ("move", recording.end_s[50], recording.end_s[50] + 0.017))
    change = moved.rr_ms - recording.rr_ms
    np.testing.assert_allclose(change[change != 0], [15.625, -15.625])
    assert moved.review.describe()["moved"] == moved.review.changed_beats == 1


def test_an_interval_that_still_spans_two_cycles_stays_out(true_ms):
    recording = bh.Recording.from_intervals(true_ms, "ms")
    end_s = recording.end_s
    lost = [("delete", end_s[50]), ("delete", end_s[51])]
    assert edited(recording, *lost).describe()["excluded"] == {"missed": 1}
    assert edited(recording, *lost, ("add", end_s[50])).describe()["excluded"] == {"missed": 1}
    pause = edited(recording, lost[0], ("label", end_s[51], end_s[51], "normal"))
    assert not pause.describe()["excluded"]


def test_one_beat_of_a_bigeminy_can_be_cleared_alone():
    recording, times = labelled(
        "N" * 20 + "VN" * 3 + "N" * 20, [800] * 19 + [500, 1100] * 3 + [800] * 20
    )
    cleared = edited(recording, ("label", times[22], times[22], "normal"))
    assert np.flatnonzero(cleared.excluded == "ectopic").tolist() == [19, 20, 23, 24]
    assert cleared.review.changed_beats == 1
    assert "keep the file's labels" in cleared.review.sentence


def test_a_change_that_is_reversed_by_hand_is_not_counted(true_ms):
    recording = bh.Recording.from_intervals(true_ms, "ms")
    at = [recording.end_s[9]] * 2
    there = [("label", *at, "ectopic"), ("add", 30.0), ("exclude", 50, 60)]
    back = [("label", *at, "normal"), ("delete", 30.0), ("restore", 50, 60)]
    assert edited(recording, *there).review.changed_beats == 2
    assert set(edited(recording, *there, *back).review.describe().values()) == {0}


@pytest.mark.parametrize("signal", ["rr", "increments", "lf"])
def test_an_excluded_stretch_reaches_no_signal_and_shifts_no_time(signal, true_ms):
    recording = bh.Recording.from_intervals(true_ms, "ms")
    corrected = edited(recording, ("exclude", 0.0, 60.0))
    assert bh.make_signal(corrected, signal).time_s.min() > 60
    assert corrected.review.excluded_s == pytest.approx(60.4, abs=0.45)
    later = corrected.select("2min")
    np.testing.assert_array_equal(later.rr_ms, recording.select("2min").rr_ms)
    assert later.review.excluded_s == 0


def test_a_stretch_can_be_called_fibrillation_and_sinus_again(true_ms):
    recording = bh.Recording.from_intervals(true_ms, "ms")
    in_af = ("set_rhythm", 100, 180, "AFIB")
    assert edited(recording, in_af).af_share == pytest.approx(0.25, abs=0.01)
    assert edited(recording, in_af, ("set_rhythm", 90, 190, "N")).af_share == 0


def test_beats_that_are_added_in_a_gap_close_it():
    times = sinus_times(80)
    samples = ecg(times, 250)
    samples[round(250 * (times[39] + 0.45)) : round(250 * (times[43] - 0.3))] = np.nan
    recording = bh.Recording.from_ecg(samples, 250)
    assert recording.n_gaps == 1
    half, whole = (edited(recording, *(("add", t) for t in times[40:k])) for k in (41, 43))
    assert (half.n_gaps, whole.n_gaps, whole.ecg.gaps) == (1, 0, ())
    np.testing.assert_allclose(whole.rr_ms, 1000 * np.diff(times), atol=2)


def test_a_beat_that_is_added_in_a_gap_takes_the_rhythm_around_it():
    rr_ms = np.random.default_rng(0).gamma(4, 80, 300).round() + 350
    times = np.r_[0, np.cumsum(rr_ms)]
    labels = np.where(np.arange(301) == 150, "X", "N")
    recording = bh.Recording.from_beat_times(times, "ms", labels=labels)
    assert (recording.n_gaps, recording.af_share) == (1, 1)
    closed = edited(recording, ("add", (times[149] + times[151]) / 2000))
    assert (closed.n_gaps, closed.af_share) == (0, 1)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("delete", 10.123), "no beat"),
        (("add", 0.001), "in the way"),
        (("move", 0.0, 5.0), "in the way"),
        (("exclude", -1, 1e6), "No interval would be left"),
        (("mark", 1, 9, " "), "a label"),
        (("restore", 1, 9), "Nothing here"),
        (("undo",), "nothing to undo"),
    ],
)
def test_an_impossible_edit_is_refused(edit, message, true_ms):
    with pytest.raises(bh.BayesHRVError, match=message):
        edited(bh.Recording.from_intervals(true_ms, "ms"), edit)


STEP = st.tuples(st.sampled_from(list(ACTIONS)), st.integers(0, 10**6), st.floats(-2, 2))


@given(st.lists(STEP, min_size=10, max_size=40))
def test_any_edits_keep_the_beats_consistent_and_can_all_be_undone(steps):
    history = start = History.of(with_gap())
    for action, row, offset_s in steps:
        at = float(history.beats.time_s[row % history.beats.time_s.size])
        values = {"start_s": at, "end_s": at + abs(offset_s), "to_s": at + offset_s / 4}
        values |= {"time_s": at + offset_s if action == "add" else at, "label": "rest"}
        values |= {"kind": ("normal", "ectopic")[row % 2], "rhythm": ("N", "AFIB")[row % 2]}
        with suppress(bh.BayesHRVError):
            history = history.after({"action": action} | values)
    now = history.recording
    joined = ~now.gap_before[1:]
    np.testing.assert_allclose(1000 * np.diff(now.end_s)[joined], now.rr_ms[1:][joined], atol=1.01)
    assert (now.rr_ms > 0).all()
    replayed = History(start.template, start.original, False, history.log).recording
    pd.testing.assert_frame_equal(bh.classify_beats(replayed), bh.classify_beats(now))
    for _ in history.stacks[0]:
        history = history.after({"action": "undo"})
    pd.testing.assert_frame_equal(*(bh.classify_beats(h.recording) for h in (history, start)))


def test_undo_and_redo_across_checkpoints_give_the_replayed_beats(true_ms, monkeypatch):
    monkeypatch.setattr("bayeshrv.recording.history._CHECKPOINT_EDITS", 3)
    history = start = History.of(bh.Recording.from_intervals(true_ms, "ms"))
    times_s = iter(start.original.time_s[10::5].tolist())
    for letter in "ddddddduuuuurrrruuuudddduuuuuurr":
        action = {"d": "delete", "u": "undo", "r": "redo"}[letter]
        history = history.after({"action": action, "time_s": next(times_s)})
        deleted = [edit["time_s"] for edit in history.stacks[0]]
        expected = np.setdiff1d(start.original.time_s, deleted)
        np.testing.assert_array_equal(history.beats.time_s, expected)
        np.testing.assert_array_equal(replace(history).beats.time_s, expected)


def test_only_changed_intervals_are_labelled_by_the_user(spoiled, tmp_path):
    recording = bh.read(spoiled)
    at = [recording.end_s[9]] * 2
    corrected = edited(recording, ("label", *at, "ectopic"), ("check", 70, 90))
    table = pd.read_csv(write_beats(corrected, tmp_path / "beats.csv"))
    assert table.index[table["labelled_by"] != "model"].tolist() == [9, 10]
    assert set(table["labelled_by"]) == {"model", "user"}
    assert not table["priority"][table["time_s"].between(70, 90)].any()


@pytest.mark.parametrize(
    ("word", "masks"),
    [
        *((word, ["ectopic", "ectopic"]) for word in ("V", "A", "r", "v", "PVC", "Pac", "/")),
        *((word, ["", ""]) for word in ("N", "n", "L", "R", "sinus")),
        ("ectopic", ["ectopic", ""]),
        ("noise", ["artefact", ""]),
    ],
)
def test_the_table_of_beats_takes_the_label_of_a_beat(word, masks, true_ms, tmp_path):
    path = write_beats(bh.Recording.from_intervals(true_ms, "ms"), tmp_path / "beats.csv")
    table = pd.read_csv(path)
    table.loc[30, "kind"] = word
    retyped = {"time_s": "Time (s)", "rr_ms": "RR (ms)"} if word == "PVC" else {}
    table.sort_values("priority").rename(columns=retyped).to_csv(path, index=False)
    assert bh.read(path).excluded.tolist() == [""] * 30 + masks + [""] * 368
