"""Files that describe themselves: BIDS, LabChart, AcqKnowledge, Unisens and Polar Flow."""

import contextlib
import io
import itertools
import json
import pickle
import re
import zipfile
from datetime import datetime

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.io.ecg import text_stream
from bayeshrv.io.reading import source_files

from ..beats.synthetic_ecg import impostors
from . import exports as ex
from .exports import BREATH, ECG, NOON, RATE, RR_MS, STIMULUS, TIME


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    """Writes one file, or several by their names, and gives the path of the first."""
    root, numbers = tmp_path_factory.mktemp("exports"), itertools.count()

    def write(files):
        folder = root / str(next(numbers))
        files = files if isinstance(files, dict) else {"export": files}
        for name, data in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return folder / next(iter(files))

    return write


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(f"day 1/{name}", data)
    return stream.getvalue()


def as_version_7_3(variables):
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            if np.asarray(value).dtype.kind == "U":
                codes = np.atleast_1d(value).view(np.uint32).reshape(np.size(value), -1)
                file[name] = codes.astype(np.uint16).T
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                file[name] = np.atleast_2d(value).T
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]


def assert_beats(recording, repeats=1, atol=1.5):
    np.testing.assert_allclose(recording.rr_ms, np.tile(RR_MS, repeats), atol=atol)


CLOCK, DATE = [f"12:00:{t:06.3f}" for t in TIME], ["3/15/2023"] * TIME.size
ONE_BLOCK = ex.labchart_variables([(BREATH[::5], ECG)])
DATED = {
    "LabChart": ex.labchart(),
    "LabChart without times": ex.labchart(lead=()),
    "LabChart, one column": ex.labchart({"Channel 1": ECG}, lead=()).replace(".", ","),
    "LabChart with dates": ex.labchart(lead=(TIME, DATE)),
    "LabChart by the clock": ex.labchart(lead=(DATE, CLOCK)).replace("StartOfBlock", "TimeOfDay"),
    "LabChart in ms": ex.labchart(lead=(1000 * TIME,), interval="4 ms").replace(".", ","),
    "LabChart, last empty": ex.labchart({"ECG": ECG, "Off": ECG * np.nan}, missing=""),
    "LabChart, first rising": ex.labchart({"Volume": TIME**2, "ECG": ECG}, lead=()),
    "LabChart with a rate": ex.labchart({"ECG": 70 + BREATH, "EKG": ECG}, ranges=["2 BPM", "2 V"]),
    "LabChart from a spreadsheet": ex.labchart().replace("\t", ";").encode("utf-16"),
    "LabChart MATLAB": ex.mat(ONE_BLOCK, "4"),
    "LabChart MATLAB 7.3": as_version_7_3(ONE_BLOCK),
    "LabChart MATLAB in a struct": ex.mat({"rest": ONE_BLOCK}),
    "AcqKnowledge": ex.acqknowledge(),
    "AcqKnowledge with commas": ex.acqknowledge(time="milliSec", sep=","),
    "AcqKnowledge without times": ex.acqknowledge({("", ""): ECG}, time=None),
    "Unisens": ex.unisens(**ex.ENTRIES),
    "Unisens zipped": zipped(ex.unisens(**ex.ENTRIES)),
    "Unisens as CSV": ex.unisens(
        ecg_csv=(ex.entry("signal", "ecg.csv", "ECG", "A", "B"), ex.table(*ex.COUNTS.T, sep=";"))
    ),
    "Polar Flow": ex.polar_flow(ex.DURATIONS),
    "Polar Flow in ms": ex.polar_flow([{"durationMillis": ms} for ms in RR_MS], key="rrSamples"),
}
FILES = DATED | {
    "BIDS": ex.bids({"time": TIME, "resp": BREATH, "ecg": ECG}),
    "AcqKnowledge MATLAB": ex.mat(ex.ACQKNOWLEDGE_VARIABLES),
    "LabChart's simple format": ex.mat(
        {"data_block1": [STIMULUS, ECG], "titles_block1": ["A", "ECG"], "ticktimes_block1": TIME}
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_export_gives_its_beats_without_flags_and_names_nobody(write, kind):
    recording = bh.read(write(FILES[kind]))
    assert_beats(recording)
    assert not recording.reading_warnings
    assert recording.start_time == (datetime(2023, 3, 15, 12) if kind in DATED else None)
    assert b"Roe" not in pickle.dumps(recording)


def with_comment(text, row, comment):
    lines = text.split("\n")
    lines[6 + row] += f"\t{comment}"
    return "\n".join(lines)


def test_labchart_blocks_are_set_apart_by_their_times_and_keep_their_comments(write, monkeypatch):
    monkeypatch.setattr(text_stream, "_BLOCK", 1 << 15)
    monkeypatch.setattr(text_stream, "_READ", 1 << 14)
    later = ex.labchart({"ECG": ECG}, days=NOON + 2 / 1440)  # the stimulus is turned off
    text = ex.labchart() + ex.labchart({"Stim": STIMULUS}) + with_comment(later, 500, "#* dose=2 ")
    blocks = [(BREATH[::5], ECG), (BREATH[::5], None), (None, ECG)]
    comments = {"com": [[-1, 3, 1000, 1, 2]], "comtext": np.array(["unused", "dose=2"])}
    for data in (text, ex.mat(ex.labchart_variables(blocks, **comments))):
        recording = bh.read(write(data))
        assert_beats(recording, 2)
        assert recording.end_s[RR_MS.size] == pytest.approx(120 + ex.TIMES[1], abs=0.01)
        assert recording.gap_before.sum() == 1
        assert recording.annotations == ((122, 0, "dose=2"),)
        assert "1 of the 3 blocks are left out" in recording.reading_warnings[0]


def test_labchart_comments_can_be_a_cohort_s_episodes(write):
    text = with_comment(with_comment(ex.labchart(), 250, "#* rest "), 2500, "#* task ")
    plain, commented = (write({"a.txt": data}).parent for data in (ex.labchart(), text))
    rest, task = read_manifest(commented, "annotations").entries
    assert (rest.record, task.record) == ("a.txt [rest]", "a.txt [task]")
    assert rest.part.spans == (pytest.approx((1, None, 10)),)
    assert "no annotations" in read_manifest(plain, "annotations").entries[0].problem


def test_a_block_at_another_rate_is_counted_and_not_read_at_the_wrong_one(write):
    slower = ex.labchart({"ECG": ECG[:2000:2]}, lead=(), interval="0.008 s")
    recording = bh.read(write(slower + ex.labchart(days=NOON + 1 / 24)))
    assert_beats(recording)
    assert recording.start_time == datetime(2023, 3, 15, 13)
    assert "another rate than 250 Hz" in recording.reading_warnings[0]


def test_times_show_a_selection_and_deleted_or_thinned_rows(write):
    kept = np.r_[:2000, 2500 : ECG.size]
    recording = bh.read(write(ex.labchart({"ECG": ECG[kept]}, lead=(30 + TIME[kept],))))
    np.testing.assert_allclose(recording.ecg.lead.breaks, [(2000, 2)])
    assert recording.start_time == datetime(2023, 3, 15, 12, 0, 30)
    recording = bh.read(write(ex.labchart(interval="0.001 s")))
    assert_beats(recording)
    assert "the times give 250 Hz" in recording.reading_warnings[0]


def test_minutes_rounded_to_six_digits_show_no_lost_samples(write):
    head, _ = ex.acqknowledge({("ECG", "mV"): ECG}).split("\n0\t")
    recording = bh.read(write(f"{head}\n{ex.table(99.7 + TIME / 60, ECG)}"))
    assert_beats(recording)
    assert (recording.ecg.lead.rate_hz, recording.ecg.lead.breaks) == (RATE, ())


@pytest.mark.parametrize("how", ["repeated", "spaced", "at the top"])
def test_a_channel_that_is_slower_than_the_rows(write, how):
    column = np.repeat(ECG, 4) if how == "repeated" else np.full(4 * ECG.size, np.nan)
    column[slice(ECG.size) if how == "at the top" else slice(None, None, 4)] = ECG
    channels = {("ECG", "mV"): column, ("EMG", "mV"): np.repeat(BREATH, 4)}
    text = ex.acqknowledge(channels, counts=[ECG.size, column.size], step_ms=1)
    recording = bh.read(write(text))
    assert_beats(recording)
    assert bool(recording.reading_warnings) == (how == "at the top")


def test_a_cut_off_export_and_missing_cells_are_counted(write):
    text = ex.acqknowledge()
    assert "cut off" in bh.read(write(text[: len(text) * 3 // 4])).reading_warnings[0]
    recording = bh.read(write(ex.bids({"ecg": np.where((TIME >= 8) & (TIME < 10), np.nan, ECG)})))
    assert "500 row(s) hold no sample" in recording.reading_warnings[0]
    assert recording.gap_before.sum() == 1


COMMON = 3 * np.random.default_rng(1).standard_normal(ECG.size)
LEFT, RIGHT = COMMON + ECG / 2, COMMON - ECG / 2
SIXTEEN_BITS = [np.round(LEFT * 1000 - 7).astype("i2"), np.round(RIGHT * 2000).astype("i2")]
SCALES = {"scaleunits": [[1e-3], [5e-4]], "scaleoffset": [[7], [0]]}


@pytest.mark.parametrize(
    "files",
    [
        ex.labchart({"LA": LEFT, "RA": RIGHT / 1000}, ranges=["10 mV", "10 V"]),
        ex.mat(ex.labchart_variables([SIXTEEN_BITS], ("LA", "RA"), (RATE, RATE), **SCALES)),
        ex.bids({"LA": LEFT, "RA": RIGHT * 1000}, LA={"Units": "mV"}, RA={"Units": "uV"}),
    ],
    ids=["LabChart", "16 bits", "BIDS"],
)
def test_two_electrodes_are_subtracted_in_one_unit(write, files):
    assert_beats(bh.read(write(files), channel="LA-RA"))


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("AcqKnowledge", {"channel": "CH6"}),
        ("AcqKnowledge", {"column": 3}),
        ("AcqKnowledge MATLAB", {"column": "data:2", "rate": RATE}),
        ("LabChart", {"channel": 2}),
    ],
)
def test_a_channel_may_also_be_named_as_a_column(write, kind, flags):
    assert_beats(bh.read(write(FILES[kind]), **flags))


@pytest.mark.parametrize("shape", ["pulse wave", "sharp pulse wave", "breathing"])
def test_without_an_ecg_the_channels_are_listed(write, shape):
    signal = impostors(RATE, 20)[shape][: ECG.size]
    for files, listed in (
        (ex.bids({"cardiac": signal, "trigger": STIMULUS}), "1 cardiac, 2 trigger"),
        (ex.labchart({"Channel 1": 800 + 50 * signal}), "Channel 1"),
    ):
        with pytest.raises(bh.BayesHRVError, match=listed):
            bh.read(write(files))


def test_intervals_under_a_header_are_read_but_a_sampled_tachogram_is_not(write):
    rr_ms = np.tile(np.round(RR_MS), 3)
    for files in (
        ex.labchart({"Channel 1": rr_ms}, lead=(), interval="1 s", ranges=["2000"]),
        ex.bids({"ibi": rr_ms}, SamplingFrequency="n/a"),
        ex.mat(ex.ACQKNOWLEDGE_VARIABLES | {"rr": rr_ms}),
    ):
        np.testing.assert_allclose(bh.read(write(files)).rr_ms, rr_ms)
    with pytest.raises(bh.BayesHRVError, match="1 ECG R-R"):
        bh.read(write(ex.acqknowledge({("ECG R-R", "Seconds"): np.repeat(RR_MS / 1000, 200)})))


def test_a_bids_file_keeps_its_sidecar_under_an_extension_in_capitals(write):
    sidecar = '{"SamplingFrequency": 250, "Columns": ["resp", "ecg"]}'
    for stem in ("renamed", "a_physio"):
        path = write({f"{stem}.TSV": ex.table(BREATH, ECG), f"{stem}.json": sidecar})
        assert_beats(bh.read(path))
    assert_beats(bh.read(path.with_suffix(".json")))


def test_bids_sidecars_are_inherited_and_the_nearest_wins(write):
    path = write(
        {
            "sub-01/ses-a/func/sub-01_ses-a_task-rest_physio.tsv": ex.table(BREATH, ECG),
            "task-rest_physio.json": '{"SamplingFrequency": 50, "Columns": ["resp", "ecg"]}',
            "sub-01/sub-01_task-rest_physio.json": '{"SamplingFrequency": 250, "StartTime": -2.5}',
            "sub-01/sub-01_task-other_physio.json": '{"SamplingFrequency": 1000}',
        }
    )
    assert_beats(recording := bh.read(path))
    assert "-2.5 s" in " ".join(recording.assumptions)
    files = source_files(str(path))
    assert len(files) == 3
    files[-1].write_text('{"SamplingFrequency": 200}')
    assert bh.read(path).ecg.lead.rate_hz == 200


def test_a_bids_file_is_named_by_either_part_and_a_bad_sidecar_is_explained(write):
    path = write(ex.bids())
    sidecar = path.with_name("sub-01_task-rest_physio.json")
    assert_beats(bh.read(sidecar))
    sidecar.write_text('{"SamplingFrequency": 250, "Columns": ["respiratory", "cardiac"]}')
    with pytest.raises(bh.BayesHRVError, match=r"3 column\(s\), but its sidecar names 2"):
        bh.read(path)
    sidecar.unlink()
    with pytest.raises(bh.BayesHRVError, match=f"Put {sidecar.name} beside it"):
        bh.read(path)
    assert_beats(bh.read(path, rate=RATE, channel=1))


def test_a_folder_counts_each_recording_once_and_no_sidecar(write):
    (_, rows), (_, sidecar) = ex.bids().items()
    files = {"task-rest_physio.json": sidecar, "sub-01/sub-01_task-rest_physio.tsv.gz": rows}
    files |= {f"sub-02/{name}": data for name, data in ex.bids(stem="sub-02_physio").items()}
    files |= {f"sub-03/{name}": data for name, data in ex.unisens(**ex.ENTRIES).items()}
    manifest = read_manifest(write(files).parent)
    assert [entry.record for entry in manifest.entries] == [
        "sub-01/sub-01_task-rest_physio.tsv.gz",
        "sub-02/sub-02_physio.tsv.gz",
        "sub-03/unisens.xml",
    ]
    assert not manifest.warnings


@pytest.mark.parametrize("label", ["Pulse", "cardiac", "PPG"])
def test_a_pulse_wave_under_a_header_is_named(write, label):
    since = TIME - ex.TIMES[np.searchsorted(ex.TIMES, TIME) - 1]
    pulse = np.exp(-(((since - 0.2) / 0.08) ** 2)) + 0.35 * np.exp(-(((since - 0.42) / 0.11) ** 2))
    for files in (ex.bids({label: pulse}), ex.labchart({label: pulse, "Resp": BREATH})):
        with pytest.raises(bh.BayesHRVError, match=r"raw pulse wave \(PPG\)"):
            bh.read(write(files))


OPENSIGNALS = (
    "# OpenSignals Text File Format\n"
    f"# {json.dumps({'a': {'sensor': ['ECG'], 'sampling rate': RATE}})}\n# EndOfHeader\n"
    + ex.table(0 * TIME, 0 * TIME, ECG)
)


@pytest.mark.parametrize("text", [OPENSIGNALS, ex.acqknowledge()], ids=["plux", "biopac"])
def test_exports_that_were_joined_are_not_one_recording(write, text):
    assert_beats(bh.read(write(text)))
    with pytest.raises(bh.BayesHRVError, match="holds 2 recordings"):
        bh.read(write(text + text))


def test_a_unisens_entry_is_read_by_its_own_name(write):
    events = ex.table(np.round(1000 * ex.TIMES), ["Q"] * ex.TIMES.size, sep=";", end=";")
    more = {
        "qrs_csv": (ex.entry("event", "qrs.csv", "TRIGGER", rate=1000), events),
        "rr_csv": (ex.entry("values", "rr.csv", "RR", "systolic", unit="mmHg"), "1;120\n2;125\n"),
    }
    path = write(ex.unisens(**ex.ENTRIES, **more))
    assert bh.read(path.with_name("ecg.bin")).annotations == ((2, 0, "stand"),)
    for name in ("nn_live.csv", "qrs.csv"):
        assert_beats(recording := bh.read(path.with_name(name)))
        assert recording.ecg is None
        assert (recording.excluded == "").all()
    for name, cause in (("acc.bin", "1 acc x"), ("rr.csv", "no ECG or beats")):
        with pytest.raises(bh.BayesHRVError, match=cause):
            bh.read(path.with_name(name))
    path.with_name("ecg.bin").unlink()
    with pytest.raises(bh.BayesHRVError, match="several entries hold beats"):
        bh.read(path)
    path.with_name("qrs.csv").unlink()
    assert "ecg.bin, is missing" in bh.read(path).reading_warnings[0]


def test_unisens_stamps_show_lost_intervals(write):
    element, rows = ex.ENTRIES["nn_live_csv"]
    kept = rows.splitlines(keepends=True)
    recording = bh.read(write(ex.unisens(nn_live_csv=(element, "".join(kept[:9] + kept[12:])))))
    assert np.flatnonzero(recording.gap_before).tolist() == [9]


def test_polar_flow_masks_offline_samples_and_keeps_exercises_apart(write):
    offline = [*ex.DURATIONS[:5], {"duration": "PT1M2.5S", "offline": True}, *ex.DURATIONS[5:]]
    path = write(ex.polar_flow(ex.DURATIONS, [], offline))
    with pytest.raises(bh.BayesHRVError, match=r"--column one of: 1 \(23 intervals\), 2 \(0 "):
        bh.read(path)
    recording = bh.read(path, column=3)
    assert recording.rr_ms[recording.excluded == "artefact"].tolist() == [62_500]
    with pytest.raises(bh.BayesHRVError, match="holds no RR intervals"):
        bh.read(write(ex.polar_flow([{"value": 60}] * 50, key="heartRate")))
    session = json.loads(ex.polar_flow(ex.DURATIONS))
    session["exercises"][0]["duration"] = "PT60S"
    assert "18 s of the exercise's 60 s" in bh.read(write(json.dumps(session))).reading_warnings[0]


def test_polar_flow_pulse_intervals_have_a_gap_between_days(write):
    def day(date):
        stamps = [f"{date}T12:00:{time_s:06.3f}" for time_s in ex.TIMES[1:]]
        pairs = zip(stamps, RR_MS.round(), strict=True)
        samples = [{"sampleDateTime": stamp, "pulseLength": ms} for stamp, ms in pairs]
        return {"date": date, "devicePpiSamplesList": [{"deviceId": "A1", "ppiSamples": samples}]}

    assert_beats(recording := bh.read(write(json.dumps([day("2023-03-16"), day("2023-03-15")]))), 2)
    assert np.flatnonzero(recording.gap_before).tolist() == [RR_MS.size]


# These are too short for the detector, so that each example is quick.
HEADERS = [
    {"export": ex.labchart(lead=(TIME, DATE))[:1500] * 2},
    {"export": ex.acqknowledge()[:1200]},
    {"export": ex.polar_flow(ex.DURATIONS[:6])},
    ex.bids({"time": TIME[:40], "ecg": ECG[:40]}, ecg={"Units": "mV"}),
    ex.unisens(**ex.ENTRIES) | {"ecg.bin": bytes(400)},
    ex.unisens(nn_live_csv=ex.ENTRIES["nn_live_csv"]),
]
WORDS = st.sampled_from(
    ["", "0", "-1", "1e999", "1e-99", "9" * 30, "nan", "\n", "\t", '"', "=", "#", "µ", "[]", "\0"]
)


@settings(max_examples=80)
@given(st.sampled_from(HEADERS), st.lists(st.tuples(st.integers(0, 200), WORDS), max_size=3))
def test_a_damaged_header_gives_a_recording_or_our_own_error(write, files, changes):
    name = next(name for name, data in files.items() if isinstance(data, str))
    words = re.split(r"([\w.-]+)", files[name])
    for place, word in changes:
        words[place % len(words)] = word
    with contextlib.suppress(bh.BayesHRVError):
        bh.read(write(files | {name: "".join(words)}))


SHORT = ex.labchart_variables(
    [(BREATH[:9], ECG[:45])] * 2, com=[[1, 1, 5, 1, 1]], comtext="a", unittext="V", unittextmap=1
)
SIMPLE = {"data_block1": [ECG[:45]], "ticktimes_block1": TIME[:45], "titles_block1": "ECG"}
VARIABLES = [SHORT, SIMPLE, ex.ACQKNOWLEDGE_VARIABLES | {"data": np.c_[BREATH, ECG][:45]}]
VALUES = st.sampled_from(
    [0, -1, np.nan, np.inf, 1e300, 1e-300, "text", [], [1, 2, 3], np.ones((2, 2)), np.ones(5)]
)


@settings(max_examples=60)
@given(st.sampled_from(VARIABLES), st.integers(0, 20), VALUES)
def test_a_damaged_variable_gives_our_own_error(write, variables, place, value):
    changed = variables | {list(variables)[place % len(variables)]: value}
    with contextlib.suppress(bh.BayesHRVError):
        bh.read(write(ex.mat(changed)))
