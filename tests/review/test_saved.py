"""The file of a review: nothing is lost, and every command and a batch can take it."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.plots.sheets import beats_sheet
from bayeshrv.reporting.cohort_methods import methods_paragraph
from bayeshrv.review.workspace import Workspace

from ..beats.synthetic_ecg import ecg, sinus_times


def relabel(session, row):
    at = float(session.history.beats.time_s[row])
    session.edit({"action": "label", "kind": "ectopic", "start_s": at, "end_s": at})
    return session


@pytest.fixture
def ecg_file(tmp_path):
    np.savetxt(tmp_path / "ecg.txt", ecg(sinus_times(90), 250), "%.4f")
    return tmp_path / "ecg.txt"


def test_a_review_resumes_with_its_undo_and_leaves_the_input_alone(spoiled, open_review):
    content = spoiled.read_bytes()
    relabel(relabel(open_review(spoiled), 10), 20).edit({"action": "undo"})
    session = open_review(spoiled.rename(spoiled.with_name("renamed.txt")))
    assert session.history.recording.review.changed_beats == 1
    session.edit({"action": "redo"})
    assert bh.read(session.path).review.changed_beats == 2
    log = [json.loads(line) for line in session.path.read_text().splitlines()[2:]]
    assert [entry["action"] for entry in log] == ["label", "label", "undo", "redo"]
    assert spoiled.with_name("renamed.txt").read_bytes() == content


def test_another_file_of_the_same_name_gets_a_review_of_its_own(spoiled, true_ms, open_review):
    first = relabel(open_review(spoiled), 10).path
    np.savetxt(spoiled, true_ms[:300], "%.0f")
    second = relabel(open_review(spoiled), 10).path
    assert [bh.read(path).n_intervals for path in (first, second)] == [400, 300]


def test_two_servers_keep_each_others_edits(spoiled, tmp_path):
    one, other = (Workspace.start(str(spoiled), tmp_path / "out", {}) for _ in range(2))
    other.session(0)
    for workspace, row in ((one, 10), (other, 20), (one, 30)):
        path = relabel(workspace.session(0), row).path
    assert bh.read(path).review.changed_beats == 3


def test_an_edit_that_cannot_be_saved_is_not_made(spoiled, open_review, monkeypatch):
    session = relabel(open_review(spoiled), 10)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bh.BayesHRVError, match="No space left"):
        relabel(session, 20)
    assert (
        session.state()["changes"]["relabelled"] == bh.read(session.path).review.changed_beats == 1
    )
    assert list(session.path.parent.iterdir()) == [session.path]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(share=st.floats(0.01, 0.999))
def test_a_review_that_is_cut_off_is_refused(share, spoiled, open_review):
    content = relabel(open_review(spoiled), 10).path.read_bytes()
    (cut := spoiled.with_name("cut.jsonl")).write_bytes(content[: int(share * len(content))])
    with pytest.raises(bh.BayesHRVError, match="damaged"):
        bh.read(cut)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('review_format":1', 'review_format":2', "Upgrade"),
        ('"action":"label"', '"action":"copy"', "damaged"),
        ('"entries":1', '"entries":2', "damaged"),
        ('"rr_ms":[null,', '"rr_ms":[null,-', "damaged"),
    ],
)
def test_a_review_that_cannot_be_read_is_never_replaced(old, new, message, spoiled, open_review):
    path = relabel(open_review(spoiled), 10).path
    path.write_text(content := path.read_text().replace(old, new))
    for attempt in (lambda: bh.read(path), lambda: open_review(spoiled)):
        with pytest.raises(bh.BayesHRVError, match=message):
            attempt()
    assert path.read_text() == content


def test_format_1_replays_as_it_did():
    """Forty intervals of 800 + 10 (k mod 3) ms, after one edit of each kind."""
    recording = bh.read(Path(__file__).parent / "format1" / "simulated.txt.review.jsonl")
    rr_ms = 800.0 + 10 * (np.arange(40) % 3)
    rr_ms[[10, 11]] += 20, -20
    expected = np.r_[rr_ms[:15], rr_ms[15] + rr_ms[16], rr_ms[17:20], 420, 400, rr_ms[21:]]
    np.testing.assert_allclose(recording.rr_ms, expected)
    masks = {k: str(mask) for k, mask in enumerate(recording.excluded) if mask}
    assert masks == {4: "ectopic", 5: "ectopic", 15: "missed", 30: "excluded", 31: "excluded"}
    assert np.flatnonzero(recording.rhythm == "AFIB").tolist() == [37, 38]
    assert np.flatnonzero(recording.reviewed == 1).tolist() == [0, 1]
    assert recording.annotations == ((1.0, 8.0, "rest"),)
    assert recording.review.changed_beats == 6


def test_a_review_keeps_its_ecg_when_both_move_and_its_beats_when_the_ecg_goes(
    ecg_file, open_review, tmp_path, tmp_path_factory
):
    name = relabel(open_review(ecg_file, rate=250), 10).path.relative_to(tmp_path)
    moved = shutil.move(tmp_path, tmp_path_factory.mktemp("elsewhere") / "study")
    before = bh.read(moved / name)
    np.testing.assert_allclose(
        before.ecg.lead.read(0, 900), np.loadtxt(moved / "ecg.txt")[:900], atol=1e-6
    )
    assert len(beats_sheet(before).axes) == 2
    np.savetxt(moved / "ecg.txt", ecg(sinus_times(90, seed=1), 250), "%.4f")
    after = bh.read(moved / name)
    assert after.describe() == before.describe()
    assert len(beats_sheet(after).axes) == 1
    assert "cannot be shown" in open_review(moved / name).state()["warnings"][0]


def test_the_time_of_day_and_the_annotations_of_a_file_survive(shared, open_review):
    original = bh.read(source := shared / "ecg/made/two_conditions.edf")
    corrected = bh.read(relabel(open_review(source), 10).path)
    assert corrected.start_time == original.start_time is not None
    assert corrected.annotations == original.annotations != ()


def test_annotations_are_shown_on_the_ecg_of_their_record(shared, open_review):
    session = open_review(shared / "ecg/mitdb/101")
    at = session.history.beats.time_s[30]
    time_s, values = session._strip.line(at - 0.3, at + 0.3, 1000, is_filtered=False)
    assert session.history.has_own_labels
    assert time_s[values.argmax()] == pytest.approx(at, abs=0.01)


def test_a_channel_of_an_annotated_record_resumes_with_its_ecg(shared, open_review):
    path = relabel(open_review(shared / "ecg/mitdb/101.hea", channel="2"), 10).path
    assert bh.read(path).ecg.has_signal
    assert open_review(shared / "ecg/mitdb/101.dat", channel=2).path == path
    assert open_review(path).state()["ecg"]["name"] == "V1"


@pytest.mark.parametrize(
    "command",
    [
        "inspect --json",
        "beats --json",
        "indices --json",
        "fit --model gaussian --method map --json",
        "windows --model indices --window 200 --step 200 --out w.nc",
    ],
)
def test_commands_take_the_corrected_recording(command, spoiled, open_review, monkeypatch):
    monkeypatch.chdir(spoiled.parent)
    name, *flags = command.split()
    path = relabel(open_review(spoiled), 10).path
    result = CliRunner().invoke(main, [name, str(path), *flags], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    if name in ("inspect", "beats"):
        assert json.loads(result.stdout)["review"]["relabelled"] == 1
    if name == "beats":
        assert json.loads(result.stdout)["labelled_by"] == "model"
    if name == "indices":
        assert json.loads(result.stdout)["n"] == 400 - 3 - 2


@pytest.fixture
def people(tmp_path):
    rows = []
    for k in range(6):
        path = tmp_path / "data" / "AB"[k % 2] / f"p{k // 2}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, np.diff(np.round(1000 * sinus_times(301, seed=k))), "%.0f")
        rows.append({"path": path.relative_to(tmp_path), "group": "AB"[k % 2], "subject": k})
    return pd.DataFrame(rows)


def batch(manifest, tmp_path, **options):
    return bh.batch(manifest, "indices", tmp_path / "cohort", jobs=1, warn=False, **options)


@pytest.mark.parametrize("layout", ["table", "folder", "long table"])
def test_a_batch_takes_the_reviewed_cohort(layout, people, tmp_path):
    manifest = tmp_path / ("data" if layout == "folder" else "people.csv")
    if layout == "long table":
        people = people.assign(rr=[np.loadtxt(tmp_path / path) for path in people["path"]])
        people = people.explode("rr").drop(columns="path")
    people.to_csv(tmp_path / "people.csv", index=False)
    out = tmp_path / "data" / "reviewed"
    workspace = Workspace.start(str(manifest), out, {})
    relabel(workspace.session(1), 10).edit({"action": "finish"})
    relabel(relabel(workspace.session(2), 10), 20)

    listing = Workspace.start(str(out), None, {}).listing()["recordings"]
    assert [one["progress"] for one in listing] == ["new", "done", "started", *["new"] * 3]
    cohort = batch(out, tmp_path)
    summary = cohort.summary()
    assert summary["n"].tolist() == [300, 298, 296, 300, 300, 300]
    entries = read_manifest(manifest).entries
    assert summary[["record", "group"]].values.tolist() == [[e.record, e.group] for e in entries]
    assert any(note.startswith("5 of 6 recording(s) are not marked") for note in cohort.warnings)
    if layout == "table":
        methods = methods_paragraph([bh.groups(cohort, "rmssd", warn=False)])
        assert "On review of 2 of the 6 records, the user changed 3 beats." in methods
        assert "recorded beat labels" not in methods


def test_the_stretches_of_one_file_share_a_review_and_count_their_own_changes(people, tmp_path):
    halves = [people[:1].assign(start=start, duration="100s") for start in ("0s", "100s")]
    pd.concat(halves).to_csv(tmp_path / "people.csv", index=False)
    workspace = Workspace.start(str(tmp_path / "people.csv"), tmp_path / "reviewed", {})
    relabel(workspace.session(0), 200)
    assert len(workspace.items) == 1
    dataset = batch(tmp_path / "reviewed", tmp_path).dataset
    assert dataset["changed_beats"].values.ravel().tolist() == [0, 1]


def test_marked_episodes_become_records_with_the_numbers_of_the_page(open_review, tmp_path):
    np.savetxt(tmp_path / "times.txt", 500 + sinus_times(400), "%.3f")
    session = open_review(tmp_path / "times.txt")
    for label, start_s in (("rest", 10), ("task", 150)):
        session.edit({"action": "mark", "start_s": start_s, "end_s": start_s + 120, "label": label})
    summary = batch(session.path.parent, tmp_path, episodes="annotations").summary()
    assert summary["group"].tolist() == ["rest", "task"]
    for label, rmssd in zip(summary["group"], summary["rmssd"], strict=True):
        shown = {row["name"]: row["estimate"] for row in session.indices(label)["rows"]}
        assert shown["rmssd"] == pytest.approx(rmssd, rel=1e-12)


def test_a_review_beside_its_recording_is_not_a_second_person(people, tmp_path):
    folder = tmp_path / "data" / "A"
    relabel(Workspace.start(str(folder / "p0.txt"), folder, {}).session(0), 10)
    manifest = read_manifest(tmp_path / "data")
    assert len(manifest.entries) == 6
    assert "1 review(s) are left out" in manifest.warnings[0]


def test_a_review_whose_file_has_changed_is_named_and_not_used(people, tmp_path):
    workspace = Workspace.start(str(tmp_path / "data"), tmp_path / "reviewed", {})
    path = relabel(workspace.session(0), 10).path
    with (tmp_path / "data/A/p0.txt").open("a") as file:
        file.write("800\n")
    manifest = read_manifest(tmp_path / "reviewed")
    assert manifest.entries[0].source.endswith("p0.txt")
    assert any(path.name in note for note in manifest.warnings)


def test_one_folder_holds_the_review_of_one_cohort(people, tmp_path):
    Workspace.start(str(tmp_path / "data" / "A"), tmp_path / "reviewed", {})
    with pytest.raises(bh.BayesHRVError, match="another --out"):
        Workspace.start(str(tmp_path / "data" / "B"), tmp_path / "reviewed", {})
