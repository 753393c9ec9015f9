"""The files of a run survive a closed pipe and a locked file, and hold no formula."""

import csv
import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import wfjax
from wfjax.cli.output import write_files

AGES = "age,at_risk,claims\n1,90,3\n2,90,1\n3,90,4\n4,90,2\n5,90,\n"
NAMES = ["X;=1+1;", "X\t=1+1\t", 'X;"=1+1";', "X; @SUM(A1);", "X\n=1+1;", "=1;-1+2;", "X;"]


def formulas(path):
    """Return the cells that would run, by whichever separator the lines are split."""
    text = path.read_text(encoding="utf-8")
    rows = [row for mark in ",;\t" for row in csv.reader(io.StringIO(text), delimiter=mark)]
    return [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def refusing(monkeypatch, refuses):
    """Make `os.replace` fail as Windows does for a file that is open."""
    replace = os.replace

    def picky(source, target):
        if refuses(Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", picky)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("columns", [["product"], ["model"], ["model", "product"]])
def test_a_name_is_text_in_any_column_however_the_line_is_split(name, columns, tmp_path):
    frame = pl.DataFrame({"model": "auto", "product": "A", "mean": [1.5, 2.5]})
    write_files(tmp_path, {"a.csv": frame.with_columns(pl.lit(name).alias(column) for column in columns)})
    assert formulas(tmp_path / "a.csv") == []
    assert pl.read_csv(tmp_path / "a.csv")[columns[0]][0].replace("'", "") == name


def test_a_name_is_text_in_the_file_of_bad_rows(tmp_path):
    sales = pl.DataFrame({"product": ["A"], "sale_month": "2024-01", "units": 9})
    claims = pl.DataFrame({"product": ["A", *NAMES], "sale_month": "2024-01", "claim_month": "2024-02", "claims": 1})
    for _ in range(2):  # the second run must know the file for its own
        wfjax.read(claims, sales, skip_bad_rows=tmp_path / "bad.csv")
    assert formulas(tmp_path / "bad.csv") == []
    assert pl.read_csv(tmp_path / "bad.csv")["row"].to_list() == list(range(1, len(NAMES) + 1))


def test_a_locked_file_is_named_and_the_others_are_put_back(tmp_path, monkeypatch):
    write_files(tmp_path, earlier := {"a.csv": "old", "c.csv": "old", "d.csv": "old"})
    refusing(monkeypatch, lambda _, target: target.name == "c.csv")
    with pytest.raises(wfjax.InputError, match=r"c\.csv cannot be replaced: .*close it. No file was changed"):
        write_files(tmp_path, dict.fromkeys(["a.csv", "b.csv", "c.csv", "d.csv"], "new"))
    assert contents(tmp_path) == earlier


def test_a_file_that_cannot_be_put_back_is_named_too(tmp_path, monkeypatch):
    write_files(tmp_path, {"a.csv": "old", "b.csv": "old"})
    refusing(monkeypatch, lambda source, target: target.name == "b.csv" or source.read_text() == "old")
    with pytest.raises(wfjax.InputError, match=r"could not be put back: a\.csv"):
        write_files(tmp_path, {"a.csv": "new", "b.csv": "new"})


def test_files_are_staged_with_the_rights_of_their_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "out").mkdir()
    (plain := tmp_path / "plain").write_text("")
    modes = []
    refusing(monkeypatch, lambda source, _: modes.append((source.parent.stat().st_mode, source.stat().st_mode)))
    write_files(folder, {"a.csv": pl.DataFrame({"mean": [1]}), "report.html": "page"})
    assert modes == [(folder.stat().st_mode, plain.stat().st_mode)] * 2


@pytest.mark.skipif(os.name != "posix", reason="a pipe is closed")
def test_a_reader_that_goes_away_does_not_cost_the_run(tmp_path):
    (ages := tmp_path / "ages.csv").write_text(AGES)
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["forecast", ages, "--model", "run-rate", "--out", tmp_path / "out"]
    status = subprocess.call([sys.executable, "-m", "wfjax", *arguments], stdout=writer, stderr=writer)
    os.close(writer)
    assert status == 0
    assert {"forecast.csv", "report.html"} <= {path.name for path in (tmp_path / "out").iterdir()}
