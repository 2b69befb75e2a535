"""Several recordings never pass for one, and one recording in pieces is put together."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import bayeshrv as bh

SEEDS = st.integers(0, 10_000)


def heart(rng, n, mean_ms=850, sd=0.03):
    return (mean_ms * np.exp(lfilter([sd], [1, -0.7], rng.normal(size=n)))).round().astype(int)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("several") / "file.csv"

    def saved(rows, separator=",", trim=False):
        lines = [separator.join("" if x is None else str(x) for x in row) for row in rows]
        lines = [line.rstrip(separator) if trim else line for line in lines]
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return saved


def side_by_side(columns):
    return [[c[k] if k < len(c) else None for c in columns] for k in range(max(map(len, columns)))]


def test_one_of_two_columns_of_beat_times_is_read_by_its_number(saved):
    times = np.cumsum([heart(np.random.default_rng(k), 40) for k in (0, 1)], axis=1)
    recording = bh.read(saved(times.T / 1000), column=2)
    np.testing.assert_allclose(recording.rr_ms, np.diff(times[1]))


def test_a_logger_s_stamps_without_their_intervals_are_no_beat_times(saved):
    stamps = 1_700_000_000 + np.cumsum(heart(np.random.default_rng(0), 200)) // 1000
    with pytest.raises(bh.BayesHRVError, match="equal steps"):
        bh.read(saved([("ts", "rr"), *((stamp, None) for stamp in stamps)]))


def test_files_that_were_joined_with_their_headers_bring_a_warning(saved):
    parts = [["RR", *heart(np.random.default_rng(k), 50)] for k in range(3)]
    recording = bh.read(saved([[cell] for part in parts for cell in part]))
    assert recording.n_gaps == 2
    assert "header comes again at line 52, 103" in " ".join(recording.warnings)


TITLES = {
    "none": lambda k: None,
    "numbers": lambda k: k + 1,
    "names": lambda k: ["anna", "ben", "carl", "dora"][k],
    "names with a unit": lambda k: f"P{k} (ms)",
    "intervals": lambda k: f"RR{k + 1}",
    "one above all": lambda k: None if k else "RR",
}


@settings(max_examples=25)
@given(
    seed=SEEDS,
    sizes=st.lists(st.sampled_from([40, 41, 90, 90, 250]), min_size=2, max_size=4),
    titles=st.sampled_from(list(TITLES)),
    separator=st.sampled_from(",;\t"),
    trim=st.booleans(),
    spread_ms=st.sampled_from([0, 150]),
)
def test_columns_side_by_side_are_read_one_at_a_time(
    saved, seed, sizes, titles, separator, trim, spread_ms
):
    rng = np.random.default_rng(seed)
    columns = [heart(rng, n, 800 + spread_ms * rng.uniform(-1, 1)) for n in sizes]
    header = [TITLES[titles](k) for k in range(len(sizes))]
    path = saved([header, *side_by_side(columns)], separator, trim)
    with pytest.raises(bh.BayesHRVError, match="--column"):
        bh.read(path)
    for number, column in enumerate(columns, 1):
        np.testing.assert_array_equal(bh.read(path, column=number).rr_ms, column)


def test_a_recording_beside_another_keeps_its_own_clock(saved):
    rng = np.random.default_rng(0)
    one, other = heart(rng, 200), heart(rng, 190)
    paused = np.cumsum(other) + 30_000 * (np.arange(190) > 99)
    rows = side_by_side([np.cumsum(one) / 1000, one, paused / 1000, other])
    path = saved([["time a", "RR a", "time b", "RR b"], *rows])
    for title, rr, n_gaps in (("RR a", one, 0), ("RR b", other, 1)):
        recording = bh.read(path, column=title)
        assert (recording.rr_ms.tolist(), recording.n_gaps) == (rr.tolist(), n_gaps)


def test_one_series_that_is_wrapped_into_rows_is_read_along_them(saved):
    rr = heart(np.random.default_rng(0), 304)
    np.testing.assert_array_equal(bh.read(saved(np.split(rr, range(10, 304, 10)), " ")).rr_ms, rr)


def segments(rr, starts_s, length_s=30):
    """MindWare's columns, and the intervals that end in them."""
    beats = np.cumsum(rr)
    edges = [(1000 * s + 5000.5, 1000 * (s + length_s) + 5000.5) for s in starts_s]
    inside = [beats[(beats > first) & (beats < last)] for first, last in edges]
    columns = [np.diff(np.r_[a, x, b]) for (a, b), x in zip(edges, inside, strict=True)]
    return columns, inside


@given(seed=SEEDS, n=st.integers(1, 8), title=st.sampled_from(["{}", "Segment {}"]))
def test_mindware_segments_are_joined_down_the_columns(saved, seed, n, title):
    columns, inside = segments(heart(np.random.default_rng(seed), 400), range(0, 30 * n, 30))
    path = saved([[title.format(k + 1) for k in range(n)], *side_by_side(columns)])
    recording = bh.read(path)
    np.testing.assert_array_equal(recording.rr_ms, np.diff(np.concatenate(inside)))
    assert (recording.n_gaps, recording.reading_warnings) == (0, ())
    np.testing.assert_array_equal(bh.read(path, column=n).rr_ms, np.diff(inside[-1]))


def test_a_mindware_workbook_is_read_from_its_sheet_of_intervals(tmp_path):
    columns, inside = segments(heart(np.random.default_rng(1), 400), [0, 30, 60, 120, 150, 180])
    book = openpyxl.Workbook()
    book.active.title = "HRV Stats"
    for k in range(20):
        book.active.append([f"Statistic {k}", 70.5, 71.5])
    sheet = book.create_sheet("IBI")
    for row in [[1, 2, 3, 5, 6, 7], *side_by_side(columns)]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    recording = bh.read(tmp_path / "a.xlsx")
    halves = [np.diff(np.concatenate(half)) for half in (inside[:3], inside[3:])]
    np.testing.assert_array_equal(recording.rr_ms, np.concatenate(halves))
    assert np.flatnonzero(recording.gap_before).tolist() == [halves[0].size]
    assert "1 segment(s) do not continue" in recording.warnings[0]


def test_segments_that_do_not_follow_each_other_are_not_joined(saved):
    columns, _ = segments(heart(np.random.default_rng(2), 900), range(0, 700, 100))
    with pytest.raises(bh.BayesHRVError, match="--column"):
        bh.read(saved([range(1, 8), *side_by_side(columns)]))


@given(
    seed=SEEDS,
    title=st.sampled_from(["subject", "Participant ID", "id", "session", "condition", "who", None]),
    label=st.sampled_from(["p{}", "{}", "10{}"]),
    clock=st.sampled_from(["none", "restarts", "days apart"]),
    n=st.integers(2, 5),
    is_merged=st.booleans(),
)
def test_recordings_in_a_long_table_are_never_merged(
    saved, seed, title, label, clock, n, is_merged
):
    rng, rows = np.random.default_rng(seed), []
    if title in ("who", None):  # only a clock that restarts, or none, shows what these are
        clock = clock.replace("days apart", "none")
        label = "p{}" if title else label
    for k in range(n):
        rr = heart(rng, rng.integers(40, 150))
        times = np.cumsum(rr) / 1000 + 86_400 * k * (clock == "days apart")
        names = [label.format(k + 1)] + [None if is_merged and title else label.format(k + 1)] * 200
        rows += zip(names, times, rr, strict=False)
    rows = [(title, "time", "rr"), *rows] if title else rows
    path = saved([(row[0], row[2]) if clock == "none" else row for row in rows], ";")
    with pytest.raises(bh.BayesHRVError, match=r"not one recording.*batch"):
        bh.read(path)


def test_one_clock_through_several_conditions_is_one_recording():
    rr = heart(np.random.default_rng(3), 200)
    frame = pd.DataFrame({"subject": "p1", "id": range(200), "time": np.cumsum(rr), "rr": rr})
    stages = np.repeat(["rest", "task"], 100)
    assert not bh.read(frame.assign(stage=stages)).reading_warnings
    recording = bh.read(frame.assign(condition=stages))
    np.testing.assert_array_equal(recording.rr_ms, rr)
    assert "2 conditions" in recording.warnings[0]
    twice = pd.concat([frame, frame], ignore_index=True)[["time", "rr"]]
    assert "start again 1 time" in bh.read(twice).warnings[0]


@given(
    seed=SEEDS,
    mean_ms=st.sampled_from([420, 700, 990, 1200]),
    tick_ms=st.sampled_from([1, 1000]),
    share=st.sampled_from([0.05, 0.3, 1.0]),
)
def test_rows_that_a_logger_repeated_are_dropped_and_counted(saved, seed, mean_ms, tick_ms, share):
    rng = np.random.default_rng(seed)
    rr = heart(rng, 300, mean_ms)
    rows = np.column_stack([1_700_000_000_000 + np.cumsum(rr) // tick_ms * tick_ms, rr])
    logged = np.repeat(rows, 1 + (rng.random(300) < share), axis=0)
    recording = bh.read(saved([("timestamp", "rr"), *logged]))
    # Within one second, two equal intervals cannot be told from a repeat.
    distinct = rr[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
    np.testing.assert_array_equal(recording.rr_ms, distinct)
    assert f"{len(logged) - distinct.size} repeated row(s)" in recording.warnings[0]


@given(
    seed=SEEDS,
    mean_ms=st.sampled_from([350, 500, 800, 980]),
    sd=st.sampled_from([0.002, 0.01, 0.04]),
    per_second=st.sampled_from([1000, 1024]),
)
def test_equal_intervals_under_one_stamp_are_kept(saved, seed, mean_ms, sd, per_second):
    rr = heart(np.random.default_rng(seed), 600, mean_ms, sd) // 8 * 8
    rows = zip(1_700_000_000 + np.cumsum(rr) // per_second, rr, strict=True)
    assert bh.read(saved([("timestamp", "rr"), *rows])).n_intervals == rr.size


def test_a_repeat_with_a_later_stamp_is_dropped_and_one_that_differs_gets_a_warning(saved):
    rr = heart(np.random.default_rng(4), 300)
    rows = np.repeat(np.arange(300), 1 + (np.arange(300) % 10 == 5))
    is_repeat = np.diff(rows, prepend=-1) == 0
    stamps = 1_700_000_000_000 + np.cumsum(rr)[rows] + 4 * is_repeat
    recording = bh.read(saved([("timestamp", "rr"), *zip(stamps, rr[rows], strict=True)]))
    np.testing.assert_array_equal(recording.rr_ms, rr)
    altered = zip(stamps, rr[rows] + is_repeat, strict=True)
    assert "more than the clock" in bh.read(saved([("timestamp", "rr"), *altered])).warnings[0]


def test_columns_that_are_aligned_with_spaces_keep_their_places(saved):
    rng = np.random.default_rng(5)
    columns = [heart(rng, n) for n in (40, 60, 90)]
    path = saved([[f"{x or '':>6}" for x in row] for row in side_by_side(columns)], "")
    for number, column in enumerate(columns, 1):
        np.testing.assert_array_equal(bh.read(path, column=number).rr_ms, column)


def test_numbered_subjects_are_not_taken_for_decimals_or_stray_lines(saved):
    rr = heart(np.random.default_rng(6), 60)
    beside = [("id", "rr"), *((k, x) for k in (1, 2) for x in rr)]
    like_thousands = [("who", "rr"), *((k, x + 0.5) for k in (1, 2) for x in rr)]
    above = [[cell] for k in (1, 2) for cell in (f"Subject {k}", *rr)]
    for rows in (beside, like_thousands, above):
        with pytest.raises(bh.BayesHRVError, match="not one recording"):
            bh.read(saved(rows))
    np.testing.assert_array_equal(bh.read(saved(like_thousands[:61])).rr_ms, rr + 0.5)


@pytest.mark.parametrize("missing", ["NA", None])
@pytest.mark.parametrize("fraction", [0, 0.5])
def test_missing_intervals_do_not_join_a_subject_s_number_to_the_rest(saved, missing, fraction):
    rr = heart(np.random.default_rng(6), 200) + fraction
    is_known = np.arange(rr.size) % 8 < 7
    rows = ((1, x if known else missing) for x, known in zip(rr, is_known, strict=True))
    np.testing.assert_array_equal(bh.read(saved([("subject", "rr"), *rows])).rr_ms, rr[is_known])


@given(seed=SEEDS, n=st.integers(2, 6), titles=st.sampled_from([("t", "strap", "rr"), ()]))
def test_interleaved_recordings_are_never_merged(saved, seed, n, titles):
    rng = np.random.default_rng(seed)
    hearts = [heart(rng, 100, rng.uniform(700, 900)) for _ in range(n)]
    rows = sorted(
        (time / 1000, f"H10-{k}", x)
        for k, rr in enumerate(hearts)
        for time, x in zip(np.cumsum(rr), rr, strict=True)
    )
    with pytest.raises(bh.BayesHRVError, match=r"not one recording.*batch"):
        bh.read(saved([titles, *rows]))


@given(seed=SEEDS, share=st.sampled_from([0, 0.05, 1.0]), n_resent=st.sampled_from([2, 30]))
def test_beat_times_that_were_logged_again_leave_no_gap(saved, seed, share, n_resent):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rr := heart(rng, 300))
    logged = np.repeat(times, 1 + (rng.random(300) < share))
    logged = np.r_[logged[:150], logged[150 - n_resent :]]
    recording = bh.read(saved([["R peak (ms)"], *logged[:, None]]))
    assert (recording.rr_ms.tolist(), recording.n_gaps) == (rr[1:].tolist(), 0)
    assert f"{logged.size - 300} repeated row(s)" in " ".join(recording.warnings)


def test_a_rhythm_note_at_the_time_of_a_beat_is_no_repeat(saved):
    times = np.cumsum(rr := heart(np.random.default_rng(7), 100)) / 1000
    rows = [("time", "label"), *((time, "N") for time in times)]
    rows.insert(50, (times[49], "+"))
    np.testing.assert_allclose(bh.read(saved(rows)).rr_ms, rr[1:])
