import csv

import openpyxl
import polars as pl
import pytest

import wfjax
from wfjax.cli.output import write_files
from wfjax.cli.terminal import print_table
from wfjax.report import excel


def written(names, folder):
    write_files(folder, {"names.csv": pl.DataFrame({"product": names, "mean": -1.5})})
    return pl.read_csv(folder / "names.csv", infer_schema=False)["product"].to_list()


def test_names_that_a_spreadsheet_would_run_get_an_apostrophe(tmp_path):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "-20C freezer"]
    assert written(names, tmp_path) == [f"'{name}" for name in names]


def test_all_other_names_come_back_as_they_were(tmp_path):
    names = [
        "A-1",
        "a=b",
        "-20",
        "+5",
        "-1.5",
        "-",
        "@",
        "007",
        "'quoted",
        'say "x", y',
        "<script>",
        "x;=1+1",
        "冷蔵庫",
    ]
    assert written(names, tmp_path) == names


def test_no_formula_starts_where_a_line_is_split_at_semicolons(tmp_path):
    written(["x;=1+1"], tmp_path)
    rows = csv.reader((tmp_path / "names.csv").read_text().splitlines(), delimiter=";")
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_the_terminal_obeys_nothing_in_a_name(capsys):
    print_table(["Product"], [["\x1b[2J[red]a\u202e"], ["b\u3000c\xa0d"]])
    shown = capsys.readouterr().out
    assert r"\x1b[2J[red]a\u202e" in shown
    assert "b\u3000c\xa0d" in shown


def test_the_workbook_holds_every_table_and_no_formula(command, frames, tmp_path, awkward_names):
    for name, frame in zip(("claims.csv", "sales.csv"), frames, strict=True):
        frame.write_csv(tmp_path / name)
    inputs = [tmp_path / "claims.csv", "--sales", tmp_path / "sales.csv", "--model", "nhpp", "--curve", "weibull"]
    assert command("forecast", *inputs, "--excel", "--no-report", "--out", tmp_path / "out").exit_code == 0
    assert not (tmp_path / "out" / "report.html").exists()
    book = openpyxl.load_workbook(tmp_path / "out" / "results.xlsx")
    assert set(book.sheetnames) == {"summary", *(path.stem for path in (tmp_path / "out").glob("*.csv"))}
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    header, *rows = book["totals"].values
    totals = pl.read_csv(tmp_path / "out" / "totals.csv")
    assert list(header) == totals.columns
    assert set(awkward_names) <= {row[0] for row in rows}
    assert [row[1] for row in rows] == pytest.approx(totals["mean"].to_list())


def test_a_table_too_long_for_a_sheet_goes_on_to_the_next(forecast, tmp_path, monkeypatch):
    monkeypatch.setattr(excel, "SHEET_ROWS", 100)
    forecast.to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert [book[name].max_row - 1 for name in ("forecast", "forecast 2")] == [100, 14 * 12 - 100]


def test_a_path_that_cannot_be_written_is_named(forecast, tmp_path):
    with pytest.raises(wfjax.InputError, match="missing"):
        forecast.to_excel(tmp_path / "missing" / "book.xlsx")
