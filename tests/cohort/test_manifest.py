"""Manifests as people save them."""

import csv
import datetime
import io

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.cohort.manifest import alike_subjects, read_manifest

PLAIN = "path,group,age\na/1.txt,NA,61\nb/1.txt,Müller,\n"
EXPECTED = [("a/1.txt", "NA", {"age": "61"}), ("b/1.txt", "Müller", {"age": ""})]


def read(tmp_path, content):
    path = tmp_path / "m.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_manifest(path)


def facts(manifest):
    return [(e.record, e.group, e.covariates) for e in manifest.entries]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "sep=;\r\n" + PLAIN.replace(",", ";").replace("\n", "\r\n") + ";;\r\n",
        "My study\n\n" + PLAIN.replace("path,group", "File name, Group ").replace("/", "\\"),
        PLAIN.replace("\nb", "\n# a remark\npath,group,age\nb").replace("\n", ",\r"),
    ],
)
def test_a_manifest_reads_alike_however_it_was_saved(tmp_path, content):
    manifest = read(tmp_path, content)
    assert facts(manifest) == EXPECTED
    assert manifest.entries[0].source == str(tmp_path / "a" / "1.txt")


def test_a_legacy_code_page_is_not_guessed_in_silence(tmp_path):
    assert "not UTF-8" in read(tmp_path, "path,group\na,Больные\n".encode("cp1251")).warnings[0]
    assert not read(tmp_path, PLAIN.encode("utf-16")).warnings


def test_a_workbook_and_a_data_frame_read_like_the_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet()
    rows = [["path", "group", "age"], ["a/1.txt", "NA", 61], ["b/1.txt", "Müller", None]]
    for row in rows:
        sheet.append(row)
    book.save(tmp_path / "m.xlsx")
    assert facts(read_manifest(tmp_path / "m.xlsx")) == EXPECTED
    assert facts(read_manifest(pd.DataFrame(rows[1:], columns=rows[0], dtype=object))) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,group\na,b\n", "the column path"),
        ('path,note\na.txt,"loose\nb.txt,fine\n', "close every quote"),
        ("path,group\n", "no recordings"),
        ("path,group,age\na,N,61,5\n", "line 2"),
        ('path,group\n"a,N\nb,N\n', "close every quote"),
        ("path,group,age,Age\na,N,1,2\n", "named 'age'"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(bh.BayesHRVError, match=cause):
        read(tmp_path, content)


def test_doubtful_rows_are_kept_and_reported(tmp_path):
    manifest = read(tmp_path, "path,group\na,N\na,n\nb,\n,N\n")
    assert [e.record for e in manifest.entries] == ["a", "a #2", "b", "(line 5)"]
    assert manifest.entries[0].subject == manifest.entries[1].subject
    assert len(manifest.warnings) == 3


def test_sub_folders_are_groups_and_headers_are_not_records(tmp_path):
    for name in ("N/1.atr", "N/1.hea", "N/1.dat", "N/.DS_Store", "CHF/x/1.dat", "notes.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    manifest = read_manifest(tmp_path)
    assert facts(manifest) == [("CHF/x/1.dat", "CHF", {}), ("N/1.atr", "N", {})]
    assert "notes.txt" in manifest.warnings[0]


CELL = st.text("abÄ ,;|\"'=<", min_size=1, max_size=8).map(lambda text: f"x{text}x")


@given(
    st.lists(st.tuples(CELL, CELL), min_size=1, unique_by=lambda r: r[0]), st.sampled_from(",;\t")
)
def test_any_written_cells_come_back(tmp_path_factory, rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("path", "group"), *rows])
    entries = read(tmp_path_factory.mktemp("m"), text.getvalue()).entries
    assert [(e.record, e.group) for e in entries] == rows
    assert len({e.slug.lower() for e in entries}) == len(rows)


@pytest.mark.parametrize("units", [",,years", "-,-,[y]", "(file),(label),(years)"])
@pytest.mark.parametrize(
    "total", ["Total,,61", "Mean:,,61", "n = 2,,", ",Average,61", ",,61", "Total,2,", "2,,total"]
)
def test_units_and_totals_are_left_out_and_counted(tmp_path, units, total):
    manifest = read(tmp_path, PLAIN.replace("age\n", f"age\n{units}\n") + total)
    assert facts(manifest) == EXPECTED
    [warning] = manifest.warnings
    assert warning.startswith("2 row(s)")
    assert "2, 5" in warning


@pytest.mark.parametrize(
    "row", ["total.txt,,61", "Max,NA,61", "Max,other,61", "100,,61", ",NA,61", ",N,61", "mean,,61"]
)
def test_a_record_is_never_taken_for_a_total(tmp_path, row):
    (tmp_path / "mean.atr").touch()
    assert len(read(tmp_path, PLAIN + row).entries) == 3


def test_a_pasted_code_fence_is_no_record(tmp_path):
    assert facts(read(tmp_path, f"```csv\n{PLAIN}```\n")) == EXPECTED


@pytest.mark.parametrize("typed", ["NA.", "\uff2e\uff21"])
def test_a_group_typed_another_way_is_pointed_out(tmp_path, typed):
    [warning] = read(tmp_path, f"{PLAIN}c.txt,{typed},3\n").warnings
    assert "count as different" in warning


@pytest.mark.parametrize("typed", ["zoé 1", "Zoé1", "Zoé\u00a0 1", "Zoe\u0301 1", "Zoé 1\u200b"])
def test_a_subject_typed_another_way_is_pointed_out_and_not_merged(tmp_path, typed):
    manifest = read(tmp_path, f"path,condition,id\na,pre,Zoé 1\nb,post,{typed}\nc,pre,Zoé 2\n")
    [warning] = manifest.warnings
    assert all(part in warning for part in (repr(typed), "'Zoé 1'", "spell them alike"))
    assert "Zoé 2" not in warning
    assert len({entry.subject for entry in manifest.entries}) == 3


def test_subjects_that_are_only_paths_may_be_alike():
    assert not alike_subjects(["a/1.txt", "A/1.TXT", "b.csv [column x]", "b.csv [column X]"])
    assert alike_subjects(["A.Lee", "a.lee"])


@pytest.mark.parametrize(
    "content",
    [
        "path\na/1.txt\nb/1.txt\n",
        "path;;\na/1.txt;;\nb/1.txt;;\n",
        "file;name\na/1.txt;Anna\nb/1.txt;Ben\n",
        "Recording\nStudy 2024\n\npath\na/1.txt\nb/1.txt\nTotal\n",
        "File:,study.xlsx\nSaved,2024-03-05\nrecord,age\n(file),(years)\na/1.txt,3\nb/1.txt,4\n,7\n",
        "record,source\na/1.txt,file\nrecord,source\nb/1.txt,v1.2\n",
        "path,episodes\na/1.txt,3\nb/1.txt,0\n",
        'path,"age\n(years)",note\na/1.txt,3,"loose,\nthen fine, it seems, or so"\nb/1.txt,4,\n',
    ],
)
def test_a_manifest_needs_only_its_paths(tmp_path, content):
    manifest = read(tmp_path, content)
    assert [(e.record, e.group) for e in manifest.entries] == [
        ("a/1.txt", "all"),
        ("b/1.txt", "all"),
    ]
    assert all("units or totals" in warning for warning in manifest.warnings)


def test_a_header_with_a_group_wins_over_a_title_that_names_a_file(tmp_path):
    assert facts(read(tmp_path, f"File\nstudy.csv\n{PLAIN}")) == EXPECTED


def test_dates_stay_covariates_that_pandas_reads(tmp_path):
    titles, day = ["path", "date", "time", "day"], datetime.datetime(2024, 3, 5)
    rows = [[f"{k}.txt", day + datetime.timedelta(k), datetime.time(7, k), k] for k in range(2)]
    book, frame = openpyxl.Workbook(), pd.DataFrame(rows, columns=titles)
    for row in (titles, *rows):
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    frame.to_csv(tmp_path / "m.csv", index=False)
    for source in (tmp_path / "m.xlsx", tmp_path / "m.csv", frame):
        table = pd.DataFrame(entry.covariates for entry in read_manifest(source).entries)
        assert pd.to_datetime(table["date"]).tolist() == frame["date"].tolist()
        assert table[["time", "day"]].to_numpy().tolist() == [["07:00:00", "0"], ["07:01:00", "1"]]
