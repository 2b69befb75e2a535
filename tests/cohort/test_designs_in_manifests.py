"""People, stretches and episodes, from the manifest to the numbers."""

import json
from datetime import datetime, time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.cohort import parts
from bayeshrv.cohort.ledger import digest_of
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.cohort.worker import bundles
from bayeshrv.conventional.series import NNSeries
from bayeshrv.signals import make_signal


def run(manifest, out, **settings):
    return bh.batch(manifest, "indices", out, jobs=1, warn=False, **settings)


def write(folder, text, name="people.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.fixture
def night(tmp_path):
    """From 23:50: 600 s at 800 ms, 600 s at 1000 ms, and 600 s at 800 ms again."""
    rr_ms = np.repeat([800, 1000, 800], [750, 600, 750])
    rr_ms = rr_ms + np.random.default_rng(0).normal(0, 10, rr_ms.size).round()
    stamps = pd.Timestamp("2024-03-05 23:50") + pd.to_timedelta(rr_ms.cumsum(), unit="ms")
    pd.DataFrame({"time": stamps, "rr_ms": rr_ms}).to_csv(tmp_path / "night.csv", index=False)
    np.savetxt(tmp_path / "bare.txt", rr_ms, fmt="%d")
    return tmp_path


def test_participant_is_the_subject_and_stays_a_covariate(shared):
    folder = shared / "traps/manifests/paired"
    named, usual = (read_manifest(folder / f"{name}.csv") for name in ("participant", "subject"))
    assert [e.subject for e in named.entries] == [e.subject for e in usual.entries]
    assert named.entries[0].covariates == {"participant": "p0"}
    assert named.columns == {"path": "path", "group": "group", "participant": "subject"}
    assert not named.warnings


@pytest.mark.parametrize("name", ["age-no-group", "trial-arm-time", "line-break-in-cell"])
def test_ordinary_manifests_read_as_pandas_reads_them(shared, name):
    path = shared / f"traps/manifests/ordinary/{name}.csv"
    manifest, table = read_manifest(path), pd.read_csv(path, dtype=str)
    assert [e.record for e in manifest.entries] == table["path"].tolist()
    assert [e.covariates[table.columns[-1]] for e in manifest.entries] == [*table.iloc[:, -1]]
    assert not manifest.warnings


def test_dropping_the_group_refits_nothing(night):
    run(write(night, "path,group\nbare.txt,a\n"), night / "out")
    [ledger] = (night / "out/ledger").iterdir()
    written = ledger.stat().st_mtime_ns
    cohort = run(write(night, "path\nbare.txt\n"), night / "out")
    assert cohort.summary()[["group", "status"]].to_numpy().tolist() == [["all", "ok"]]
    assert ledger.stat().st_mtime_ns == written


def test_condition_stands_in_for_the_group(tmp_path):
    text = "path,Condition,id,Patient ID\na,pre,1,x\nb,post,2,x\nc,pre,3,n/a\n"
    entries = read_manifest(write(tmp_path, text)).entries
    assert [(e.group, e.subject) for e in entries] == [("pre", "x"), ("post", "x"), ("pre", "c")]
    assert entries[1].covariates["Condition"] == "post"


def test_columns_that_only_share_a_title_stay_covariates(tmp_path):
    text = (
        "path,group,patient,start,duration,unit,rhythm,rate,episodes\n"
        "a,N,no,2024-03-05,12,ICU,sinus,72,3\nb,P,yes,2024-03-06 10:00,0,ward,AF,60,0\n"
    )
    manifest = read_manifest(write(tmp_path, text))
    assert set(list(manifest.columns.values())[2:]) == {"covariate"}
    assert [(e.record, e.subject, e.part) for e in manifest.entries] == [
        ("a", "a", None),
        ("b", "b", None),
    ]
    assert not manifest.warnings


def test_a_mistyped_time_is_pointed_out(tmp_path):
    manifest = read_manifest(write(tmp_path, "path,group,start\na,x,5min\nb,y,5 minuts\n"))
    assert "'5 minuts'" in manifest.warnings[0]


@pytest.mark.parametrize("pattern", ["{1}/p{0}.txt", "p{0}_{1}.txt"])
@pytest.mark.parametrize("title", ["group", "visit"])
def test_undeclared_pairs_are_pointed_out_and_not_paired(pattern, title):
    rows = [(pattern.format(k, when), when) for k in range(3) for when in ("pre", "post")]
    manifest = read_manifest(pd.DataFrame(rows, columns=["path", title]))
    assert len({entry.subject for entry in manifest.entries}) == 6
    assert "look paired" in manifest.warnings[0]


def test_day_and_night_get_their_own_stretches(shared, tmp_path):
    table = run(shared / "traps/manifests/daynight/people.csv", tmp_path).summary()
    rmssd = table.groupby("group")["rmssd"].mean()
    assert rmssd["night"] / rmssd["day"] == pytest.approx(4, rel=0.15)
    assert table["duration_s"].between(537, 540).all()


def test_start_takes_a_time_of_day(night):
    whole = bh.read(night / "night.csv")
    assert whole.start_time == datetime(2024, 3, 5, 23, 50)
    assert whole.select("00:01", "8min").mean_ms == pytest.approx(1000, abs=2)
    assert whole.select("23:50").n_intervals == whole.n_intervals
    assert "Only part" in whole.select("23:00", "55min").warnings[0]
    for file, start, message in [
        ("night.csv", "15:00", "from 23:50:00"),
        ("night.csv", "25:00", "not a time of day"),
        ("bare.txt", "23:55", "does not state its time of day"),
    ]:
        with pytest.raises(bh.BayesHRVError, match=message):
            bh.read(night / file, start=start)


def test_stamps_and_headers_without_a_date_give_the_time_of_day(night):
    import wfdb

    table = pd.read_csv(night / "night.csv")
    table.assign(time=table["time"].str[11:]).to_csv(night / "undated.csv", index=False)
    assert bh.read(night / "undated.csv").start_time == time(23, 50)
    samples = 30_000 + table["rr_ms"].cumsum().astype(int).to_numpy()
    wfdb.wrann("r", "atr", samples, ["N"] * samples.size, write_dir=str(night))
    write(night, "r 0 1000 0 23:49:30\n", "r.hea")
    late = bh.read(night / "r.atr", start="00:00", duration="10min")
    assert late.mean_ms == pytest.approx(1000, abs=2)


def test_stretches_cross_midnight_and_share_one_reading(night, monkeypatch):
    reads = []
    monkeypatch.setattr(parts, "read", lambda *a, **k: reads.append(a) or bh.read(*a, **k))
    text = (
        "path,condition,start,end\nnight.csv,across,23:55,00:05\nbare.txt,late,11min,19min\n"
        "night.csv,late,00:01,00:09\n"
    )
    table = run(write(night, text), night / "out").summary()
    assert table["mean_rr"].tolist() == pytest.approx([889, 1000, 1000], abs=2)
    assert table["subject"].tolist() == ["night.csv", "bare.txt", "night.csv"]
    assert table["record"][0] == "night.csv [start 23:55, end 00:05]"
    assert len(reads) == 2


def test_the_parts_of_a_file_go_to_one_worker_unless_others_would_be_idle():
    def sizes(sources, workers, part=True):
        tasks = [SimpleNamespace(index=k, source=s, part=part) for k, s in enumerate(sources)]
        return [len(bundle) for bundle in bundles(tasks, len(tasks), workers)]

    assert sizes("aaabbc", 2) == [3, 2, 1]
    assert sizes("aaaaaa", 3) == [2, 2, 2]
    assert sizes("aab", 2, part=None) == [1, 1, 1]


def test_a_rate_column_reads_each_file_and_plain_rows_keep_their_keys(night):
    np.savetxt(night / "samples.txt", np.loadtxt(night / "bare.txt") // 4, fmt="%d")
    manifest = write(night, "path,group,rate\nbare.txt,a,\nsamples.txt,b,250\n")
    cohort = run(manifest, night / "out")
    assert np.ptp(cohort.summary()["mean_rr"]) < 2
    plain = read_manifest(manifest).entries[0]
    ledger = json.loads((night / f"out/ledger/{plain.slug}.json").read_text())
    facts, arguments = [plain.content_key(), {}, None, 0], cohort.settings["models"]["indices"]
    assert ledger["fits"]["indices"]["key"] == digest_of(facts, arguments)


def test_each_label_is_a_record_and_follows_its_table(night):
    diary = "start,end,label\n0,590,rest\n610,1190,sleep\n00:10:10,00:20,rest\n5,8,blink\n"
    write(night, diary, "diary.csv")
    manifest = write(night, "path,episodes\nnight.csv,diary.csv\n")
    table = run(manifest, night / "out").summary().set_index("condition")
    assert table["group"].tolist() == ["blink", "rest", "sleep"]
    assert table["status"].tolist() == ["failed", "ok", "ok"]
    assert table["mean_rr"][1:].tolist() == pytest.approx([800, 1000], abs=2)
    assert table.loc["rest", "duration_s"] == pytest.approx(1180, abs=4)
    write(night, diary.replace("610,1190", "300,500"), "diary.csv")
    again = run(manifest, night / "out").summary()
    assert again["mean_rr"][2] == pytest.approx(800, abs=2)


def test_nothing_is_joined_across_the_end_of_an_episode(night):
    diary = "start,end,label\n0,300,a\n300,595,a\n605,1190,a\n1300,1360,a\n"
    [entry] = read_manifest(
        write(night, "path\nbare.txt\n"), str(write(night, diary, "diary.csv"))
    ).entries
    recording = parts.read_part(entry.source, {}, entry.part, entry.content_key())
    assert recording.n_gaps == 2
    assert np.abs(make_signal(recording, "increments").values).max() < 80
    assert len(NNSeries.of(recording).parts()) == 3
    band = make_signal(recording, "lf")
    assert not ((band.time_s > 595) & (band.time_s < 605)).any()
    assert np.abs(band.values).max() < 5  # the step of 200 ms would ring at over 10 SD
    assert band.excluded["in episodes under 120 s"] == pytest.approx(74, abs=2)


@pytest.mark.parametrize(
    ("diary", "message"),
    [
        ("from,what\n1,a\n", "start, end and label"),
        ("start,end,label\n9,1,a\n", "line 2: It ends at 1"),
        ("start,end,label\n1,soon,a\n", "line 2: 'soon'"),
        ("start,end,label\n# a note\n#VALUE!,9,a\n10,900,a\n", "line 3: '#VALUE!'"),
        ("file,start,end,label\nx,1,9,a\ny,1,9,a\n", "several recordings"),
        ("start,end,label\nsamples,samples,x\n1,900,a\n", "line 2: 'samples'"),
        ("start,end,label\n1,900,b\n", "the labels are b"),
    ],
)
def test_bad_episodes_fail_their_record_with_the_reason(night, diary, message):
    write(night, diary, "diary.csv")
    manifest = write(night, "path,condition,episodes\nbare.txt,a,diary.csv\n")
    assert message in run(manifest, night / "out").summary()["reason"][0]


@pytest.mark.parametrize(
    "rows", ["-,-,\n30,90", "s,(s),text\n30,90", "[min],[min],\n0.5,1.5", "ms,hh:mm,\n30000,90s"]
)
def test_the_units_under_the_header_of_episodes_are_applied(night, rows):
    diary = write(night, f"start,end,label\n{rows},rest\n", "diary.csv")
    [entry] = read_manifest(write(night, "path\nbare.txt\n"), str(diary)).entries
    assert (entry.group, entry.part.spans) == ("rest", ((30, None, 90),))


def test_a_table_of_episodes_is_never_overwritten(night):
    run(write(night, "path,group\nbare.txt,a\n"), night / "out")
    diary = write(night / "out", "start,end,label\n0,500,a\n", "summary.csv")
    with pytest.raises(bh.BayesHRVError, match="overwrite"):
        run(night / "people.csv", night / "out", episodes=diary)


def test_edf_annotations_are_episodes(tmp_path):
    import edfio

    notes = [(0, 20, "Stage W"), (20, 30, "Stage 2"), (50, 10, "Stage W"), (3, None, "Lights")]
    edfio.Edf(
        [edfio.EdfSignal(np.arange(6000.0), 100, label="ECG")],
        annotations=[edfio.EdfAnnotation(*note) for note in notes],
    ).write(tmp_path / "a.edf")
    manifest = read_manifest(write(tmp_path, "path,group,episodes\na.edf,N,annotations\n"))
    assert {e.covariates["condition"]: (e.group, *e.part.spans) for e in manifest.entries} == {
        "Stage 2": ("N", (20, None, 50)),
        "Stage W": ("N", (0, None, 20), (50, None, 60)),
    }
    assert "1 annotation(s) have no duration" in manifest.warnings[0]


def test_sleep_stages_agree_with_wfdb(shared, tmp_path):
    import wfdb

    record = str(shared / "designs/slpdb/slp01a")
    beats, stages = wfdb.rdann(record, "ecg"), wfdb.rdann(record, "st")
    labels = np.array([note.split()[0] for note in stages.aux_note])
    stage = labels[np.searchsorted(stages.sample, beats.sample, side="right") - 1]
    sinus = np.array(beats.symbol) == "N"
    manifest = write(tmp_path, f"path,id\n{record}.ecg,slp01\n")
    flags = f"--model indices --episodes st --jobs 1 --json --out {tmp_path / 'out'}"
    result = CliRunner().invoke(main, ["batch", str(manifest), *flags.split()])
    assert json.loads(result.stdout)["columns"] == {"path": "path", "id": "subject"}
    assert "Columns: path as path, id as subject." in result.stderr
    table = bh.load_cohort(tmp_path / "out").summary().set_index("group")
    assert set(table.index) == set(labels)
    for label in ("W", "2", "4"):
        own = sinus & (stage == label)
        rr_ms = 4.0 * np.diff(beats.sample)[own[1:] & own[:-1]]
        assert table.loc[label, "n"] == pytest.approx(rr_ms.size, abs=2)
        assert table.loc[label, "mean_rr"] == pytest.approx(rr_ms.mean(), abs=0.5)
    assert bh.read(f"{record}.ecg").start_time.strftime("%F %R") == "1989-01-19 23:07"


@pytest.mark.study
def test_stage_two_against_wake_converges_although_some_stages_are_rare(shared, tmp_path):
    paths = sorted((shared / "designs/slpdb").glob("*.ecg"))
    nights = pd.DataFrame({"path": map(str, paths), "subject": [path.name[:5] for path in paths]})
    cohort = bh.batch(nights, "indices", tmp_path, episodes="st", jobs=1, warn=False)
    result = bh.groups(cohort, "mean_rr", reference="W", loo=False, warn=False)
    assert result.groups["subjects"].min() == 1
    assert result.diagnostics["converged"]
    found = result.contrasts.loc["2", ["ratio", "ratio_lower", "ratio_upper"]].tolist()
    assert found == pytest.approx([1.052, 1.026, 1.078], abs=0.01)  # the paired t test's
