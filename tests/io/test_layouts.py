"""Tables that say something about themselves, or hold the beats among other things."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.io import content
from bayeshrv.io.table import layout
from bayeshrv.recording import assemble

RR = 4 * np.round(np.random.default_rng(0).normal(210, 9, 300)).astype(int)
END_MS = np.cumsum(RR)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "beats.csv"

    def read(text, **options):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return bh.read(path, **options)

    return read


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def clock(ms):
    return [f"2024-03-05T10:{t // 60_000:02}:{t % 60_000 / 1000:06.3f}" for t in ms]


def channel(filler):
    cells = np.full(END_MS[-1] // 200 + 1, filler, object)
    cells[END_MS // 200] = RR
    return cells


SAME_BEATS = {
    "rate and unit in a preamble": "Fs: 250\nunit: index\n---\n" + lines(np.r_[0, END_MS // 4]),
    "rate in a comment": "# Sampling rate = 0.25 kHz\n" + lines(RR // 4),
    "the ECG's rate above values in ms": "Sample rate (Hz): 250\nRR\n" + lines(RR),
    "ticks in the title": "IBI [1/250 s]\n" + lines(RR // 4),
    "samples beside a clock": "time (s),rr\n" + lines(END_MS / 1000, RR // 4),
    "microseconds": "rr_us\n" + lines(1000 * RR),
    "nanosecond stamps": "peak\n" + lines(1_709_632_800 * 10**9 + np.r_[0, END_MS] * 10**6),
    "a lone rate": "250\n" + lines(RR / 1000),
    "a lone count": "300\n" + lines(RR),
    "pressure beside": "rr-sys[mmHg],rri[ms]\n" + lines(900 + RR[::-1] // 8, RR),
    "summaries first": "Mean RR (ms),840,841\nSDNN (ms),36,37\nLF,0.09,0.1\n\nn,Time,RR interval\n"
    + ",(s),(s)\n" + lines([""] * 300, END_MS / 1000, RR / 1000),
    "a longer spectrum beside": "Time (s),RR (s),Frequency (Hz),PSD (ms^2/Hz)\n"
    + lines([*END_MS / 1000, *[""] * 99], [*RR / 1000, *[""] * 99],
            np.arange(399) / 256, [*RR, *RR[:99]]),
    "a log in long form": "time,kind,value\n"
    + "".join(f"{t},HR,{60_000 // x}\n{t},RR,{x}\n"
              for t, x in zip(clock(END_MS), RR, strict=True)),
    "a log in another language": "Zeit,Art,value\n"
    + "".join(f"{t},Puls,{60_000 // x}\n{t},Abstand,{x}\n"
              for t, x in zip(clock(END_MS), RR, strict=True)),
    "a channel padded with zeros": "HRV\n" + lines(channel(0)),
    "a timed channel with blanks": "time (s),rr\n"
    + lines(np.arange(channel("").size) / 5, channel("")),
}  # fmt: skip


@pytest.mark.parametrize("kind", SAME_BEATS)
def test_the_beats_are_found_whole_in_their_unit(read, kind):
    recording = read(SAME_BEATS[kind])
    np.testing.assert_allclose(recording.rr_ms, RR, atol=1e-6)
    assert (recording.n_gaps, recording.reading_warnings) == (0, ())


def test_a_rate_that_leaves_two_readings_is_followed_with_a_warning(read):
    recording = read("Fs: 500\n" + lines(RR // 2 + np.arange(300) % 2))
    assert recording.mean_ms == pytest.approx(RR.mean() + 1)
    assert "--unit ms" in recording.warnings[0]


def test_a_table_below_the_beats_is_left_out_and_counted(read):
    recording = read("RR\n" + lines(RR) + "Spectrum\n" + lines(np.arange(1, 40) / 100))
    np.testing.assert_array_equal(recording.rr_ms, RR)
    assert "40 rows" in recording.warnings[0]


def test_a_bad_first_value_does_not_hide_the_title_of_the_flags(read):
    recording = read("rr,offline\nabout 820,false\n" + lines(RR, ["false"] * 299 + ["true"]))
    assert recording.excluded[-1] == "artefact"
    assert "line 2)" in recording.warnings[0]


def test_zeros_for_lost_beats_stay_gaps(read):
    values = np.where(np.random.default_rng(1).random(300) < 0.3, 0, RR)
    assert read("rr\n" + lines(values)).n_gaps > 50
    assert read("time (s),rr\n" + lines(END_MS / 1000, values)).n_gaps > 50


@pytest.mark.parametrize(
    ("title", "good", "bad", "reason"),
    [
        ("annot", 0, 1, "ectopic"),
        ("rr-flags", 0.0, 3.0, "artefact"),
        ("offline", "false", "true", "artefact"),
        ("isValid", "TRUE", "FALSE", "artefact"),
        ("beat type", "Normal", "PVC", "ectopic"),
        ("quality", "good", "poor", "artefact"),
        ("artifact", "", "x", "artefact"),
    ],
)
def test_codes_and_flags_mask_their_rows(read, title, good, bad, reason):
    cells = [bad if row in (7, 90) else good for row in range(300)]
    recording = read(f"rr,{title}\n" + lines(RR, cells))
    assert np.flatnonzero(recording.excluded == reason).tolist() == [7, 90]
    timed = read(f"peak time,{title}\n" + lines(END_MS / 1000, cells))
    assert np.flatnonzero(timed.excluded == reason).tolist() == [6, 7, 89, 90]


@pytest.mark.parametrize(
    ("header", "good", "bad"), [("rr;code\n", 1, 5), ("rr;status\n", "k", "q"), ("", 0, 2)]
)
def test_flags_that_cannot_be_interpreted_get_a_warning(read, header, good, bad):
    cells = [bad if row % 50 == 7 else good for row in range(300)]
    recording = read(header + lines(RR, cells, separator=";"))
    assert not recording.excluded.any()
    assert "masks nothing" in recording.warnings[0]


PACKETS = {
    "spaces": " ".join,
    "semicolons": ";".join,
    "bars": "|".join,
    "spill": ",".join,
    "list": lambda parts: f'"[{", ".join(parts)}]"',
    "bare list": lambda parts: f"[{', '.join(parts)}]",
}


@given(
    join=st.sampled_from(list(PACKETS)),
    mean_ms=st.sampled_from([340, 480, 700, 960, 1150]),
    header=st.sampled_from(["", "timestamp,hr,rr\n"]),
    seed=st.integers(0, 99),
)
def test_no_interval_of_a_packet_is_lost_or_fused(read, join, mean_ms, header, seed):
    rng = np.random.default_rng(seed)
    rr = np.round(rng.normal(mean_ms, 0.05 * mean_ms, 400)).astype(int)
    second = np.cumsum(rr) // 1000
    seconds = np.arange(second[0], second[-1] + 1)
    cells = [PACKETS[join](list(map(str, rr[second == s]))) for s in seconds]
    arrival = clock(1000 * seconds + 1000 + rng.integers(0, 40, seconds.size))
    recording = read(header + lines(arrival, [60_000 // mean_ms] * seconds.size, cells))
    np.testing.assert_array_equal(recording.rr_ms, rr)
    assert (recording.n_gaps, recording.reading_warnings) == (0, ())


def test_what_spans_chunks_is_read_as_one(read, monkeypatch):
    monkeypatch.setattr(layout, "_CHUNK", 1)
    rr = np.tile(RR, 10)
    rr[2500] = 1012
    seconds = (86_000 + np.cumsum(rr) / 1000) % 86_400
    stamps = [f"{t // 3600:02.0f}:{t % 3600 // 60:02.0f}:{t % 60:06.3f}" for t in seconds]
    recording = read("time;rr\n" + lines(stamps, [f"{x:,}" for x in rr], separator=";"))
    np.testing.assert_array_equal(recording.rr_ms, rr)
    assert recording.coverage == pytest.approx(1)


@pytest.mark.parametrize(
    ("module", "limit", "text"),
    [
        (assemble, "MAX_INTERVALS", lines(RR)),
        (layout, "MAX_ROWS", lines(RR)),
        (layout, "MAX_CELLS", lines(END_MS[:150], RR[:150])),
        (content, "MAX_BYTES", gzip.compress(lines(RR).encode())),
    ],
    ids=["intervals", "rows", "cells", "bytes"],
)
def test_past_a_limit_the_refusal_names_it(read, monkeypatch, module, limit, text):
    monkeypatch.setattr(module, limit, 299)
    with pytest.raises(bh.BayesHRVError, match="limit"):
        read(text)
