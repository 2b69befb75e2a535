"""The table reader, on simulated beats written as people and devices write them."""

import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.io.content import decode
from bayeshrv.io.table.cells import parse_number, parse_numbers

pytestmark = pytest.mark.lowest


def beats(n=120, mean_ms=930, sd_ms=60, seed=0):
    return np.round(np.random.default_rng(seed).normal(mean_ms, sd_ms, n)).astype(int)


RR = beats()
GAP_AT, GAP_S = 50, 1000.0
END_S = np.cumsum(RR) / 1000 + GAP_S * (np.arange(RR.size) >= GAP_AT)
EVENING = datetime.datetime(2024, 3, 1, 23, 59, 30)


def table(row, header="", rr=RR, end_s=END_S):
    """Text from a function of a beat's time in s and its interval in ms, or from a template."""
    write = row if callable(row) else lambda t, x: row.format(t=t, x=x, s=x / 1000, hr=6e4 / x)
    return header + "".join(write(t, x) + "\n" for t, x in zip(end_s, rr, strict=True))


def stamp(t):
    return EVENING + datetime.timedelta(seconds=t)


def german(text):
    return text.translate(str.maketrans(".,", ",."))


def gaps(recording):
    return np.flatnonzero(recording.gap_before).tolist()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "beats.csv"

    def read(content, **options):
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bh.read(path, **options)

    return read


UNTIMED = {
    "ms": table("{x}"),
    "seconds": table("{s:.3f}"),
    "exponent": table("{s:.6e}"),
    "decimal comma": german(table("{s:.3f}")),
    "decimal comma in ms": german(table("{x:.1f}")),
    "thousands comma": table("{x:,}"),
    "thousands point": german(table("{x:,}")),
    "thousands space": table("{x:,}").replace(",", " "),
    "quoted": table('"{x}"', '"RR"\n'),
    "trailing comma": table("{x},"),
    "trailing comma after decimals": table("{s},"),
    "unit in each cell": table("{x} ms"),
    "unit joined to each cell": table("{x}ms"),
    "comments": table("{x}", "# made on 2024-03-01 at 10:30\n# 120 beats\n"),
    "title with 1024": table("{x}", "Subject 1024\n"),
    "title with apostrophe": table("{x}", "Anna's night\n"),
    "title with sample": table("{x}", "Sample export\n"),
    "title with heart rate": table("{x}", "Heart rate variability\n"),
    "one row": ",".join(map(str, RR)),
    "one row with spaces": " ".join(map(str, RR)),
    "one row under titles": "Export\nSubject A\nNight\nRR\n" + ";".join(map(str, RR)),
    "python list": str(RR.tolist()),
    "bpm beside": table("{hr:.0f},{x}"),
    "bpm beside, named": table("{hr:.1f};{x}", "Pulse;R-R\n"),
    "labels": table("{x} N"),
    "row index": pd.DataFrame({"rr": RR}).to_csv(),
    "two units": table("{s},{x}", "rr_s,rr_ms\n"),
    "beat times": "0\n" + table("{t:.3f}", end_s=np.cumsum(RR) / 1000),
    "beat times, decimal comma": "0,000\n" + german(table("{t:.3f}", end_s=np.cumsum(RR) / 1000)),
    "beat times, grouped ms": "".join(f"{t:,}\n" for t in 950_000 + np.cumsum([0, *RR])),
    "beat stamps": "".join(f"{stamp(t / 1000)}\n" for t in np.cumsum([0, *RR])),
}
TIMED = {
    "no header": table("{t:.3f},{x}"),
    "spaces": table("  {t:9.3f}  {s:6.3f}"),
    "spaces under a header": table("{t:.3f} {x}", "Time (s) RR (ms)\n"),
    "tabs, reversed": table("{x}\t{t:.3f}", "RR\tTime\n"),
    "all quoted": table('"{t:.3f}","{x}"', '"time","rr"\n'),
    "quoted thousands": table('"{t:,.3f}","{x:,}"', "time,rr\n"),
    "quoted decimal commas": table(lambda t, x: f'"{german(f"{t:.3f}")}",{x}', "time,rr\n"),
    "german": german(table("{t:,.3f};{x:,.1f}", "Zeit;RR-Intervall\n")),
    "units row": table("{t:.3f},{x}", "time,rr\ns,ms\n"),
    "notes above": table("{t:.3f},{x}", "Export\nAge,45\nStart,10:30\n\ntime,rr\n"),
    "units in cells": table("{t:.3f} s,{x} ms", "time,rr\n"),
    "markdown": table("| {t:.3f} | {x} |", "| time | rr |\n|---|---|\n"),
    "start times": table(lambda t, x: f"{t - x / 1000:.3f},{x}"),
    "tenths of a second": table("{t:.1f},{x}"),
    "minutes": table(lambda t, x: f"{t / 60:.5f},{x}"),
    "epoch ms": table(lambda t, x: f"{1.7e12 + 1000 * t:.0f},{x}"),
    "epoch ns": table(lambda t, x: f"{1.7e18 + 1e9 * t:.0f},{x}", "stamp,rr\n"),
    "iso stamps": table(lambda t, x: f"{stamp(t).isoformat()};{x}", "Phone timestamp;RR [ms]\n"),
    "over midnight": table(lambda t, x: f"{stamp(t):%H:%M:%S.%f};{x}"),
    "local dates": table(lambda t, x: f"{stamp(t):%d.%m.%Y %H:%M:%S,%f};{x}"),
    "twelve-hour clock": table(lambda t, x: f"{stamp(t):%m/%d/%Y %I:%M:%S.%f %p},{x}"),
    "empatica": table("{t:.6f},{s:.6f}", "1700000000.000000, IBI\n"),
}


@pytest.mark.parametrize("kind", UNTIMED)
def test_spellings_of_one_series_give_the_same_intervals(read, kind):
    recording = read(UNTIMED[kind])
    np.testing.assert_allclose(recording.rr_ms, RR, atol=1e-6)
    assert gaps(recording) == []


@pytest.mark.parametrize("kind", TIMED)
def test_time_columns_show_where_the_gap_is_and_how_long(read, kind):
    recording = read(TIMED[kind])
    np.testing.assert_allclose(recording.rr_ms, RR)
    assert gaps(recording) == [GAP_AT]
    assert recording.end_s[-1] == pytest.approx(END_S[-1], abs=0.2)


@pytest.mark.parametrize("mean_ms", [190, 500, 850, 995, 1005, 1400])
def test_stamps_in_whole_seconds_invent_no_gap_and_show_a_real_one(read, mean_ms):
    rr = beats(2000, mean_ms, 0.02 * mean_ms)
    end_s = np.cumsum(rr) / 1000
    assert gaps(read(table("{t:.0f},{x}", "time,rr (ms)\n", rr, end_s))) == []
    end_s[700:] += 20
    assert gaps(read(table("{t:.0f},{x}", "time,rr (ms)\n", rr, end_s))) == [700]


def test_stamps_that_grow_coarse_near_the_end_invent_no_gap(read):
    rr = beats(10_850)
    assert gaps(read(table("{t:.5g} {s}", "", rr, np.cumsum(rr) / 1000))) == []


def test_late_arrival_is_no_gap_but_lasting_drift_is(read):
    rr = beats(600)
    arrival_s = np.ceil(np.cumsum(rr) / 1000 / 1.05) * 1.05
    arrival_s[100:103] = arrival_s[103]
    rr, arrival_s = (np.delete(a, slice(300, 304)) for a in (rr, arrival_s))
    rows = zip(1.7e12 + 1000 * arrival_s, rr, np.cumsum(rr), strict=True)
    text = "timestamp, rr, since_start\n\n" + "".join(f"{t:.0f},{x},{c}\n" for t, x, c in rows)
    assert gaps(read(text)) == [300]


def test_bluetooth_ticks_are_told_by_header_flag_or_stamps(read):
    ticks = np.round(RR * 1.024).astype(int)
    for recording in (
        read(table("{x}", "RR (1/1024 s)\n", ticks)),
        read(table("{x}", "", ticks), unit="1/1024s"),
        read(table(lambda t, x: f"{stamp(t)},{x}", "", ticks)),
        read(table("{t:.3f},{x}", "time,rr\n", ticks)),
    ):
        np.testing.assert_allclose(recording.rr_ms, RR, atol=0.5)


def test_bad_lines_are_counted_by_line_number_and_leave_gaps(read):
    lines = ["RR", *map(str, RR)]
    lines[10], lines[20], lines[30], lines[40] = "@", "0", "-812", "#N/A"
    recording = read("\n".join(lines))
    np.testing.assert_array_equal(recording.rr_ms, np.delete(RR, [9, 19, 29, 39]))
    assert gaps(recording) == [9, 18, 27, 36]
    said = " ".join(recording.warnings)
    assert all(place in said for place in ("line 11, 41)", "line 21)", "line 31)"))


@pytest.mark.parametrize("bad", ["NaN", "n/a", "", "#DIV/0!", "lost"])
def test_a_bad_first_row_is_counted_and_does_not_hide_the_header(read, bad):
    recording = read(table("{t:.3f},{x}", f"time,rr (1/1024 s)\n0.0,{bad}\n"))
    assert (recording.unit, recording.n_intervals) == ("1/1024s", RR.size)
    assert "line 2)" in " ".join(recording.warnings)


def test_a_total_below_the_table_is_not_a_beat(read):
    recording = read(table("{t:.3f},{x}", "time,rr\n") + "Mean,930\n")
    np.testing.assert_array_equal(recording.rr_ms, RR)


def test_labels_mask_both_intervals_of_an_ectopic_beat(read):
    rows = [f"{x},{'V' if i == 7 else 'N'}" for i, x in enumerate(RR)]
    assert np.flatnonzero(read("\n".join(rows)).excluded == "ectopic").tolist() == [7, 8]


MOUSE_BPM = beats(mean_ms=600, sd_ms=20)
REFUSED = {
    "bare bpm": (table("{hr:.0f}"), "heart rate"),
    "bpm by time": (table("{t:.3f},{hr:.1f}"), "heart rate"),
    "named bpm": (table("{t:.3f},{hr:.1f}", "time,HR\n"), "heart rate"),
    "a mouse's bpm": (table("{x}", "Heart rate\n", MOUSE_BPM), "heart rate"),
    "a mouse's bpm in cells": (table("{x} bpm", "", MOUSE_BPM), "heart rate"),
    "a mouse's beats per minute": (table("{x}", "beats/min\n", MOUSE_BPM), "heart rate"),
    "samples": (table("{x}", "RR (samples)\n"), "--rate"),
    "small numbers": (table("{x}", "", RR // 8), "--unit"),
    "two series": (table(lambda t, x: f"{x};{1860 - x}", "RR a;RR b\n"), "--column"),
    "newest first": (table("{t:.3f},{x}", "time,rr\n", RR[::-1], END_S[::-1]), "order"),
    "sampling clock": (table("{t:.2f}", end_s=0.5 * np.arange(RR.size)), "equal steps"),
    "resampled": (table("{t},{x}", "time,rr\n", end_s=0.25 * np.arange(RR.size)), "resampled"),
    "header alone": ("time,rr\n", "no numbers"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, kind):
    text, cause = REFUSED[kind]
    with pytest.raises(bh.BayesHRVError, match=f"beats.csv.*{cause}"):
        read(text)


def test_flags_settle_what_is_ambiguous(read):
    for column in ("rr B", 2, "2"):
        np.testing.assert_array_equal(
            read(REFUSED["two series"][0], column=column).rr_ms, 1860 - RR
        )
    np.testing.assert_array_equal(read(REFUSED["samples"][0], rate=500).rr_ms, 2 * RR)
    np.testing.assert_array_equal(read(REFUSED["small numbers"][0], unit="ms").rr_ms, RR // 8)
    with pytest.raises(bh.BayesHRVError, match="heart rate"):
        read(REFUSED["named bpm"][0], column="HR", unit="ms")


ROWS = list(zip(END_S.tolist(), RR.tolist(), strict=True))
SHEETS = {
    "plain": [("Time", "RR"), *ROWS],
    "offset": [("Export",), (), (None, "Time", "RR"), *((None, *row) for row in ROWS)],
    "numbers as text": [(german(f"{t:.3f}"), str(x)) for t, x in ROWS],
    "dates": [(stamp(t), x) for t, x in ROWS],
    "durations": [(datetime.timedelta(seconds=t), x) for t, x in ROWS],
    "pasted text": [(f"{t:.3f},{x}",) for t, x in ROWS],
}


@pytest.mark.parametrize("kind", SHEETS)
def test_the_one_sheet_with_data_is_found(read, kind):
    recording = read({"Notes": [("Age", 45)], "Beats": SHEETS[kind], "Empty": []})
    np.testing.assert_array_equal(recording.rr_ms, RR)
    assert gaps(recording) == [GAP_AT]


def test_one_of_several_sheets_is_never_read_silently(read):
    book = {"Rest": ROWS[:50], "Stress": ROWS[50:]}
    with pytest.raises(bh.BayesHRVError, match=r"Rest, Stress.*--sheet"):
        read(book)
    np.testing.assert_array_equal(read(book, sheet="stress").rr_ms, RR[50:])


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"time": END_S, "rr": RR}),
        pd.Series(RR, index=pd.DatetimeIndex(map(stamp, END_S))),
        pd.Series(pd.to_timedelta(RR, unit="ms"), index=END_S),
        pd.Series(RR, index=np.arange(RR.size) + 5 * (np.arange(RR.size) >= GAP_AT)),
    ],
    ids=["columns", "time index", "timedeltas", "filtered rows"],
)
def test_pandas_objects_keep_their_gaps(frame):
    recording = bh.read(frame)
    np.testing.assert_allclose(recording.rr_ms, RR)
    assert gaps(recording) == [GAP_AT]


@pytest.mark.parametrize("text", ["0.94,936", "1,2,3", "12.03.2024", "1_000", "inf", "1e999"])
def test_what_only_resembles_a_number_is_none(text):
    assert np.isnan(parse_number(text))


def test_a_lone_mark_is_read_by_the_rest_of_its_column():
    assert parse_numbers(["990", "1.012", "870"]).tolist() == [990, 1012, 870]
    assert parse_numbers(["990", "812.125", "870"]).tolist() == [990, 812.125, 870]
    assert parse_numbers(["1", "1,012", "0,87"]).tolist() == [1, 1.012, 0.87]


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_decoding_returns_the_text(encoding):
    text = table("{x}", "Müller \u2013 Ruhe\n")
    assert decode(text.encode(encoding)) == text


@given(
    rr=st.builds(
        beats, st.integers(30, 90), st.integers(500, 1500), st.just(40), st.integers(0, 99)
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(ENCODINGS),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    interval=st.sampled_from(["{x}", "{s:.3f}", "{x:.2f}"]),
    timed=st.booleans(),
    named=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_any_way_of_saving_gives_the_same_intervals(
    read, rr, marks, encoding, line_end, interval, timed, named, pack
):
    header = ("Time|" * timed + "RR\n") * named
    text = table("{t:.3f}|" * timed + interval, header, rr, np.cumsum(rr) / 1000)
    text = text.translate(str.maketrans("|.", marks)).replace("\n", line_end)
    recording = read(pack(text.encode(encoding)))
    np.testing.assert_allclose(recording.rr_ms, rr)
    assert gaps(recording) == []


def assert_recording_or_refusal(read, content):
    try:
        recording = read(content)
    except bh.BayesHRVError as error:
        assert "beats.csv" in str(error)
    else:
        assert np.all(recording.rr_ms > 0)
        assert np.all(np.isfinite(recording.end_s))


TEXTS = st.sampled_from([*UNTIMED.values(), *TIMED.values()])
CELLS = st.sampled_from(
    ["", "0", "1", "812", "0.8", "-5", "1e99", "nan", "N", "rr", "#", '"', "10:30", "1,012", "hr"]
)


@given(TEXTS, st.integers(0, 600), st.binary(max_size=20), st.integers(0, 3000))
def test_cut_and_spliced_files_end_in_a_recording_or_a_refusal(read, text, cut, junk, resume):
    assert_recording_or_refusal(read, text.encode()[:cut] + junk + text.encode()[resume:])


@given(TEXTS.flatmap(lambda text: st.permutations(text.splitlines()[:30])))
def test_reordered_lines_end_in_a_recording_or_a_refusal(read, lines):
    assert_recording_or_refusal(read, "\n".join(lines))


@given(st.lists(st.lists(CELLS, max_size=4), max_size=15), st.sampled_from(",;\t "))
def test_ragged_tables_end_in_a_recording_or_a_refusal(read, rows, separator):
    assert_recording_or_refusal(read, "\n".join(separator.join(row) for row in rows))
