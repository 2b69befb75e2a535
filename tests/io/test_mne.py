"""BrainVision, FIF and EEGLAB files and MNE's objects, around one simulated heart."""

import gzip
import pickle
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import h5py
import mne
import numpy as np
import pybv
import pytest
from scipy.io import savemat

import bayeshrv as bh
from bayeshrv._files import protect_inputs, write_bytes
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.io.ecg import mne_files
from bayeshrv.io.reading import source_files

from ..beats.synthetic_ecg import ecg, sinus_times

RATE, TIMES, START = 250, sinus_times(49), datetime(2024, 3, 5, 10)
HEART = np.resize(ecg(TIMES, RATE), 40 * RATE)
NOISE = np.random.default_rng(0).standard_normal(HEART.size)
VOLTS, LABELS = np.array([NOISE, HEART]) / 1000, ["Cz", "ECG"]
NOTES = [(2, 10, "rest"), (25, 12, "task")]


def as_raw(volts=VOLTS, labels=LABELS, types="eeg", first_samp=0, start=START):
    raw = mne.io.RawArray(volts, mne.create_info(labels, RATE, types), first_samp, verbose="error")
    raw.set_meas_date(start and start.replace(tzinfo=UTC))
    raw.info["subject_info"] = {"last_name": "Jane_Roe"}
    return raw.set_annotations(mne.Annotations(*zip(*NOTES, strict=True)))


def fif(folder, name="a_raw.fif", raw=None, **options):
    (raw or as_raw()).save(folder / name, verbose="error", **options)
    return folder / name


def gzipped_fif(folder):
    return fif(folder, "a_raw.fif.gz")


def unnamed_fif(folder):
    return gzipped_fif(folder).rename(folder / "a")


def split_fif(folder):
    wide = np.vstack([VOLTS, np.zeros((40, HEART.size))])
    raw = as_raw(wide, [*LABELS, *(f"C{k}" for k in range(40))])
    return fif(folder, raw=raw, split_size="2MB")


def brainvision(folder, markers="", volts=VOLTS, **options):
    events = [
        {"onset": at * RATE, "duration": lasts * RATE, "description": text, "type": "Comment"}
        for at, lasts, text in NOTES
    ]
    named = {"ch_names": LABELS, "fname_base": "a", "folder_out": folder}
    pybv.write_brainvision(
        data=volts, sfreq=RATE, events=events, meas_date=START, **named, **options
    )
    with (folder / "a.vmrk").open("ab") as stream:
        stream.write(markers.encode("cp1252"))
    return folder / "a.vhdr"


def edit(path, old, new):
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    return path


def vectorized(folder):
    header = edit(brainvision(folder), "=MULTIPLEXED", f"=VECTORIZED\nDataPoints={HEART.size}")
    (1e7 * VOLTS).astype("<f4").tofile(folder / "a.eeg")
    return header


def renamed(folder):
    brainvision(folder)
    for file in list(folder.iterdir()):
        file.rename(file.with_stem("b"))
    return edit(folder / "b.vhdr", "[Comment]", "[Comment]\nChannels\n#  Name\n[Comment]")


def dataset(events=(), **changes):
    events = [(text, at * RATE + 1, lasts * RATE) for at, lasts, text in NOTES] + list(events)
    return {
        "nbchan": 2.0,
        "trials": 1.0,
        "pnts": float(HEART.size),
        "srate": float(RATE),
        "data": (1e6 * VOLTS).astype("f4"),
        "chanlocs": np.array([(label,) for label in LABELS], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")]),
    } | changes


def eeglab(folder, **changes):
    savemat(folder / "a.set", dataset(**changes))
    return folder / "a.set"


def eeglab_pair(folder):
    """As older versions save it, and since renamed."""
    savemat(folder / "a.set", {"EEG": dataset(data="old.fdt")}, do_compression=True)
    dataset()["data"].T.tofile(folder / "a.fdt")
    return folder / "a.set"


def eeglab_hdf5(folder):
    def store(group, name, value):
        kind = "char" if isinstance(value, str) else "double"
        array = np.array([*map(ord, value)], "u2") if kind == "char" else np.array(value, float)
        node = group.create_dataset(name, data=np.atleast_2d(array).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node.ref

    with h5py.File(folder / "a.set", "w", userblock_size=512) as file:
        cells = file.create_group("#refs#")
        for name, value in dataset().items():
            if name not in ("chanlocs", "event"):
                store(file, name, value)
                continue
            file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
            for field in value.dtype.names:
                references = [[store(cells, str(len(cells)), cell)] for cell in value[field]]
                file[name].create_dataset(field, data=references, dtype=h5py.ref_dtype)
    with (folder / "a.set").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / "a.set"


def episodes(path):
    (manifest := path.parent / "manifest.csv").write_text(f"path,episodes\n{path},annotations\n")
    return read_manifest(manifest).entries


FIF, EEGLAB = [fif, gzipped_fif, unnamed_fif, split_fif], [eeglab, eeglab_pair, eeglab_hdf5]


@pytest.mark.lowest
@pytest.mark.parametrize("write", [*FIF, brainvision, vectorized, renamed, *EEGLAB])
def test_each_format_gives_its_beats_and_annotations_quietly(tmp_path, write, capfd, recwarn):
    path = write(tmp_path)
    capfd.readouterr(), recwarn.clear()
    recording = bh.read(path)
    assert capfd.readouterr() == ("", "")
    assert not [w for w in recwarn if w.category is RuntimeWarning]
    assert not recording.reading_warnings
    assert recording.rr_ms == pytest.approx(1000 * np.diff(TIMES), abs=1.5)
    assert [(*note[:2], note.text[-4:]) for note in recording.annotations] == NOTES
    assert [entry.part.spans for entry in episodes(path)] == [((2, None, 12),), ((25, None, 37),)]
    start = START.replace(tzinfo=UTC) if write in FIF else None if write in EEGLAB else START
    assert recording.start_time == start
    assert b"Jane_Roe" not in (pickled := pickle.dumps(recording))
    assert len(pickled) < 20_000
    assert pickle.loads(pickled).ecg.lead.read(7, 99) == pytest.approx(VOLTS[1, 7:99], abs=1e-8)


@pytest.mark.parametrize(
    ("write", "named", "files"),
    [
        (brainvision, "a.eeg", ["a.vhdr", "a.eeg", "a.vmrk"]),
        (renamed, "b.vmrk", ["b.vhdr", "b.eeg", "b.vmrk"]),
        (eeglab_pair, "a.fdt", ["a.set", "a.fdt"]),
        (split_fif, "a_raw.fif", ["a_raw.fif", "a_raw-1.fif"]),
    ],
)
def test_a_recording_depends_on_all_its_files(tmp_path, write, named, files):
    main = write(tmp_path)
    assert [file.name for file in source_files(str(tmp_path / named))] == files
    assert [entry.record for entry in read_manifest(tmp_path).entries] == files[:1]
    first = bh.read(tmp_path / named)
    assert bh.read(main).ecg is first.ecg
    data = (part := tmp_path / files[1]).read_bytes()
    part.write_bytes(data[: len(data) // 2 + 3])
    with pytest.raises(bh.BayesHRVError, match="has changed"):
        first.ecg.lead.read(0, 10)
    cut = bh.read(main)
    assert 20 < cut.n_intervals < first.n_intervals
    assert "cut off" in cut.reading_warnings[0]


def test_a_new_segment_is_a_break_as_long_as_its_date_says(tmp_path):
    markers = (
        "Mk4=New Segment,,5001,1,0,20240305100120000000\r\nMk5=Comment,Übung\\1 2,7501,1,0\r\n"
    )
    recording = bh.read(brainvision(tmp_path, markers))
    assert (recording.ecg.lead.breaks, recording.n_gaps) == (((5000, 60),), 1)
    assert recording.annotations[1:] == ((85, 12, "Comment/task"), (90, 0, "Comment/Übung, 2"))


def test_a_boundary_event_is_a_break_as_long_as_what_was_removed(tmp_path):
    events = [("boundary", 0.5, 900.0), ("boundary", 1000.5, 750.0), ("boundary", 5000.5, np.nan)]
    recording = bh.read(eeglab(tmp_path, events=events))
    assert recording.ecg.lead.breaks == ((1000, 3), (5000, 0))
    assert recording.annotations == ((2, 13, "rest"), (28, 12, "task"))


def test_skipped_acquisition_is_a_break_that_keeps_the_clock(tmp_path):
    raw = as_raw(first_samp=500)
    raw.annotations.append(2 + 15, 5, "BAD_ACQ_SKIP")
    recording = bh.read(fif(tmp_path, raw=raw))
    assert recording.ecg.lead.breaks == ((15 * RATE, 5),)
    assert recording.end_s[-1] == pytest.approx(TIMES[-1], abs=0.002)
    assert list(recording.annotations) == NOTES


@pytest.mark.parametrize("start", [START, None])
def test_a_cropped_and_concatenated_raw_keeps_its_own_times(start):
    raw = as_raw(first_samp=1000, start=start)
    parts = [raw.copy().crop(1, 16, include_tmax=False), raw.copy().crop(20)]
    joined = mne.concatenate_raws(parts, verbose="error")
    recording = bh.read(joined)
    assert recording.ecg.lead.breaks == ((15 * RATE, 0),)
    assert recording.annotations == ((1, 10, "rest"), (20, 12, "task"))
    assert recording.start_time == (start and start.replace(tzinfo=UTC) + timedelta(seconds=5))
    joined.crop(30)
    assert recording.ecg.lead.read(0, 9) == pytest.approx(VOLTS[1, RATE : RATE + 9])
    assert b"Jane_Roe" not in pickle.dumps(recording)


def test_channel_types_count_beside_labels():
    def chosen(labels, types):
        return bh.read(as_raw(VOLTS[[1, 1]], labels, types)).ecg.lead.name

    assert chosen(["EEG 062", "EEG 063"], ["eeg", "ecg"]) == "EEG 063"
    assert chosen(["A", "B"], ["stim", "misc"]) == "B"
    assert chosen(["A", "EKG"], ["eeg", "emg"]) == "EKG"
    with pytest.raises(bh.BayesHRVError, match="--channel one of: 1 A, 2 B"):
        chosen(["A", "B"], ["stim", "resp"])


def test_electrodes_of_unlike_resolution_and_unit_are_subtracted(tmp_path):
    volts = np.array([NOISE + HEART, NOISE]) / 1000
    scales = {"resolution": np.array([0.5, 0.002]), "unit": ["µV", "mV"], "fmt": "binary_int16"}
    with pytest.warns(UserWarning, match="unit"):
        path = brainvision(tmp_path, volts=volts, **scales)
    assert bh.read(path, channel="1-2").ecg.lead.read(0, 999) == pytest.approx(
        VOLTS[1, :999], abs=3e-6
    )


def test_epochs_and_averages_are_refused(tmp_path):
    epochs = mne.make_fixed_length_epochs(as_raw(), 2, preload=True, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    segmented = "[Common Infos]\nSegmentationType=MARKERBASED\nSegmentDataPoints=500"
    for source in (
        epochs,
        epochs.average(),
        tmp_path / "a-epo.fif",
        eeglab(tmp_path, trials=2.0),
        edit(brainvision(tmp_path), "[Common Infos]", segmented),
    ):
        with pytest.raises(bh.BayesHRVError, match=r"epochs.*Give the raw recording"):
            bh.read(source)


@pytest.mark.parametrize(
    ("write", "gone", "named", "message"),
    [
        (brainvision, "a.eeg", "a.vhdr", "a.eeg, which is missing"),
        (brainvision, "a.vhdr", "a.eeg", "no .vhdr file"),
        (brainvision, "a.vhdr", "a.vmrk", "no .vhdr file"),
        (eeglab_pair, "a.fdt", "a.set", ".fdt file, which is missing"),
        (eeglab_pair, "a.set", "a.fdt", "no .set file"),
    ],
)
def test_a_missing_file_is_named(tmp_path, write, gone, named, message):
    write(tmp_path)
    (tmp_path / gone).unlink()
    with pytest.raises(bh.BayesHRVError, match=message):
        bh.read(tmp_path / named)


@pytest.mark.parametrize(("write", "gone"), [(brainvision, "a.vmrk"), (split_fif, "a_raw-1.fif")])
def test_missing_markers_or_a_missing_last_part_get_a_warning(tmp_path, write, gone):
    path = write(tmp_path)
    (tmp_path / gone).unlink()
    assert "is missing" in bh.read(path).reading_warnings[0]


def test_a_copied_header_does_not_lead_to_another_recording(tmp_path):
    renamed(tmp_path)
    brainvision(tmp_path, volts=VOLTS[::-1])
    recording = bh.read(tmp_path / "b.vhdr")
    assert recording.n_intervals == TIMES.size - 1
    assert "its namesake b.eeg is read" in recording.reading_warnings[0]


def test_what_cannot_be_read_a_piece_at_a_time_is_refused(tmp_path, monkeypatch):
    (tmp_path / "a.set.gz").write_bytes(gzip.compress(eeglab(tmp_path).read_bytes()))
    with pytest.raises(bh.BayesHRVError, match="Unpack it"):
        bh.read(tmp_path / "a.set.gz")
    monkeypatch.setattr(mne_files, "MAX_SET_BYTES", 10_000)
    with pytest.raises(bh.BayesHRVError, match="as two files"):
        bh.read(tmp_path / "a.set")
    assert bh.read(eeglab_pair(tmp_path)).ecg
    header = vectorized(tmp_path)
    (tmp_path / "a.eeg").write_bytes((tmp_path / "a.eeg").read_bytes()[:-800])
    with pytest.raises(bh.BayesHRVError, match="cut-off"):
        bh.read(header)


def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch):
    paths = fif(tmp_path), brainvision(tmp_path), eeglab(tmp_path)
    monkeypatch.setitem(sys.modules, "mne", None)
    for path in paths:
        with pytest.raises(bh.BayesHRVError, match=r'pip install "\.\[mne\]"'):
            bh.read(path)
    assert "read as plain MATLAB" in bh.read(paths[2], channel=2).reading_warnings[0]


def test_labels_may_repeat_and_a_channel_may_state_no_resolution(tmp_path):
    header = edit(brainvision(tmp_path), "Ch1=Cz,,0.1,µV", "Ch1=ECG")
    assert bh.read(header, channel=2).ecg.lead.name == "ECG (ch2)"


def test_no_output_replaces_a_companion_file(tmp_path):
    header, markers = str(brainvision(tmp_path)), tmp_path / "a.vmrk"
    with protect_inputs(), pytest.raises(bh.BayesHRVError, match=r"a\.vmrk"):
        write_bytes(markers, bytes(bh.read(header).n_intervals))
    assert markers.read_text(encoding="utf-8").startswith("Brain Vision")


@pytest.mark.study
def test_other_files_do_not_import_mne(tmp_path):
    savemat(tmp_path / "a.mat", {"rr": 1000 * np.diff(TIMES)})
    code = "import sys, bayeshrv as bh; bh.read(sys.argv[1]); assert 'mne' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.mat"], check=True)
