"""Files that ask for much work, and each stated limit: a result or exit 2, in 10 s of processor time and 1 GB."""

import gzip
import os
import subprocess
import sys
import zipfile

import polars as pl
import pyarrow.parquet
import pytest

import wfjax
from tests.data.reading.raw_books import CHART, ods_rows, ods_text, write_ods, write_xlsx, xlsx_rows

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the peak of memory is read from /proc")

# The system's limits only keep a fault from taking the machine with it.
MEASURED = """
import atexit, resource, sys, time
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30, 4 * 2**30))

@atexit.register
def report():
    peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
    print(time.process_time(), 1024 * int(peak), file=sys.stderr)

from wfjax.cli import main
main()
"""
READ = "Claims:     21"
HEADER = "product,sale_month,claim_month,claims,units\n"
ROW = "A,2024-01,2024-02,21,100\n"
ROWS = xlsx_rows(CHART)
CASES = {}


def case(expected, suffix="csv"):
    """Register a function that writes a file. `expected` is in what `wfjax check` says of it."""
    return lambda write: CASES.setdefault(write.__name__, (write, suffix, expected))


def write_gzip(path, *runs):
    """Each run is a text and how often it comes. A gzip file may be many joined, so one is packed for all."""
    path.write_bytes(b"".join(gzip.compress(text.encode()) * times for text, times in runs))


def far_row(cell, row=1_048_576):
    return f'{ROWS}<row r="{row}">{cell}</row>'


def many_rows(count, cell):
    return "".join(f'<row r="{row}">{cell.format(row)}</row>' for row in range(5, count))


@case("reaches row 1,048,576 and column CP", "xlsx")
def a_stray_cell(path):
    write_xlsx(path, far_row('<c r="CP1048576"><v>1</v></c>'))


@case("reaches row 1,048,576 and column XFD", "xlsx")
def a_stray_cell_with_its_type_first(path):
    write_xlsx(path, far_row('<c t="n" r="XFD1048576"><v>1</v></c>'))


@case("reaches row 1,048,576 and column CP", "xlsx")
def a_stray_cell_that_does_not_say_where_it_is(path):
    write_xlsx(path, far_row("<c/>" * 93 + "<c><v>1</v></c>"))


@case("reaches row 900,000,000", "xlsx")
def a_stray_cell_in_the_midst_of_plain_rows(path):
    rows = many_rows(20_000, '<c r="A{}"><v>1</v></c>')
    write_xlsx(path, ROWS + rows.replace('"A15000"', '"A900000000"'))


@case(READ, "xlsx")
def a_note_in_the_last_row(path):
    write_xlsx(path, ROWS + xlsx_rows([["The end"]], 1_048_576))


@case("Delete the stray cells", "xlsx")
def many_sheets_with_a_stray_cell(path):
    write_xlsx(path, far_row('<c r="A1048576"><v>1</v></c>'), sheets=200)


@case(READ, "xlsx")
def huge_declared_sizes(path):
    merged = '<mergeCells count="4000000000"><mergeCell ref="F1:XFD1048576"/></mergeCells>'
    rows = far_row('<c r="XFD1048576" s="0"/>')
    write_xlsx(path, rows, before='<dimension ref="A1:XFD1048576"/>', after=merged)


@case("declares 4,000,000,000 texts", "xlsx")
def a_huge_declared_number_of_texts(path):
    write_xlsx(path, ROWS, texts='<sst uniqueCount="4000000000"><si><t>a</t></si></sst>')


@case("merged cells overlap", "xlsx")
def the_same_cells_merged_again_and_again(path):
    merged = "<mergeCells>" + '<mergeCell ref="A1:E1048576"/>' * 100_000 + "</mergeCells>"
    write_xlsx(path, ROWS + xlsx_rows([["The end"]], 1_048_576), after=merged)


@case("bytes of text", "xlsx")
def a_long_text_shared_by_many_cells(path):
    texts = f"<sst><si><t>{'a' * 1_000_000}</t></si></sst>"
    write_xlsx(path, ROWS + many_rows(50_000, '<c r="A{}" t="s"><v>0</v></c>'), texts=texts)


@case("bytes of text", "xlsx")
def a_long_text_shared_by_late_cells(path):
    texts = f"<sst><si><t>a</t></si><si>{'<r><t>abcdefgh</t></r>' * 20_000}</si></sst>"
    early, middle, late = many_rows(50_000, '<c r="A{}" t="s"><v>0</v></c>').partition('<row r="20000">')
    write_xlsx(path, ROWS + early + middle + late.replace("<v>0", "<v>1"), texts=texts)


@case("it unfolds to", "xlsx")
def a_zip_bomb(path):
    write_xlsx(path, ROWS, texts=f"<sst>{'<si><t>a</t></si>' * 4_000_000}</sst>")


@case("XML elements", "xlsx")
def a_flood_of_elements(path):
    write_xlsx(path, ROWS + "<row/>" * 8_000_000)


@case("document type", "xlsx")
def entities_within_entities(path):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    start = f'<!DOCTYPE worksheet [<!ENTITY e0 "ha">{entities}]>'
    write_xlsx(path, ROWS + xlsx_rows([["&e10;"]], 5), respell=lambda xml: start + xml)


@case("Delete the stray cells", "ods")
def a_stray_cell_after_repeated_blanks(path):
    blanks = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    stray = ods_rows([['<table:table-cell table:number-columns-repeated="90"/>', 1]])
    write_ods(path, ods_rows(CHART) + blanks + stray)


@case("it unfolds to 90,000,017 cells", "ods")
def a_repeated_cell(path):
    cells = ods_text("a", 'table:number-columns-repeated="90"')
    write_ods(path, f'{ods_rows(CHART)}<table:table-row table:number-rows-repeated="1000000">{cells}</table:table-row>')


@case("error cells", "ods")
def a_repeated_error(path):
    cells = ods_text("#REF!", 'calcext:value-type="error" table:number-columns-repeated="5"')
    write_ods(path, f'{ods_rows(CHART)}<table:table-row table:number-rows-repeated="590000">{cells}</table:table-row>')


@case("bytes of text", "ods")
def a_repeated_space(path):
    write_ods(path, ods_rows([*CHART, [ods_text('<text:s text:c="2000000000"/>')]]))


@case("reaches row 65,536 and column IV", "xls")
def a_stray_cell_in_the_old_format(path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("S")
    sheet.write(0, 0, "age")
    sheet.write(65_535, 255, 1)
    book.save(path)


@case("it unfolds to", "csv.gz")
def a_gzip_of_500_million_blank_rows(path):
    write_gzip(path, (HEADER + ROW, 1), (",,,\n" * 10**6, 500))


@case(READ, "csv.gz")
def a_gzip_that_ends_in_90_million_blank_rows(path):
    write_gzip(path, (HEADER + ROW, 1), ("\n" * 10**6, 90))


@case("blank rows", "csv.gz")
def a_gzip_with_90_million_blank_rows_within(path):
    write_gzip(path, (HEADER + ROW, 1), ("\n" * 10**6, 90), (ROW, 1))


@case("rows or so", "csv.gz")
def a_gzip_of_short_rows(path):
    write_gzip(path, (HEADER + ROW, 1), ("A\n" * 10**6, 45))


@case("a row that is longer", "csv.gz")
def a_gzip_of_one_long_cell(path):
    write_gzip(path, (HEADER + ROW * 200, 1), ('"' + " " * 10**6, 90), ("x", 1))


@case(READ)
def carriage_returns(path):
    path.write_bytes((HEADER + ROW + "\r" * 300_000 + "The end").encode())


@case(READ)
def a_spreadsheets_worth_of_blank_rows(path):
    path.write_text(HEADER + ROW + ",,,,\n" * 1_048_000 + "The end\n")


@case("blank rows")
def blank_rows_of_spaces(path):
    path.write_text(HEADER + ROW + " , ,\r\n" * 10**7 + ROW)


@case(READ)
def very_wide_blank_rows(path):
    path.write_text(HEADER + ROW + ("," * 49_000 + "\n") * 1000 + "The end\n")


@case("it unfolds to")
def blank_rows_under_a_wide_chart(path):
    ages = ",".join(f"MIS {age}" for age in range(1, 90))
    path.write_text(f"Shipped,Units,{ages}\nJun 2010,100{',1' * 89}\n" + "\n" * 10**6 + "The end\n")


@case("it unfolds to 100,000,000 rows", "parquet")
def parquet_of_100_million_rows(path):
    pl.LazyFrame().select(claims=pl.repeat(1, 10**8, dtype=pl.Int8)).sink_parquet(path)


@case("Claims:     4,000,000", "parquet")
def parquet_of_as_many_cells_as_any_file_may_have(path):
    values = {"product": "A", "sale_month": "2024-01", "claim_month": "2024-02", "units": 100, "claims": 1}
    pl.LazyFrame().select(pl.repeat(value, 4_000_000).alias(name) for name, value in values.items()).sink_parquet(path)


@case("bytes of text", "parquet")
def parquet_with_a_long_text_in_each_row(path):
    texts = pyarrow.DictionaryArray.from_arrays([0] * 100_000, ["a" * 500_000])
    pyarrow.parquet.write_table(pyarrow.table({"product": texts}), path, store_schema=False)


@case("it unfolds to", "parquet")
def parquet_with_long_texts_that_pack_well(path):
    pl.DataFrame({"product": [f"{row}{'a' * 10**6}" for row in range(120)]}).write_parquet(path)


@case("cells", "parquet")
def parquet_with_a_long_list(path):
    pl.select(claims=pl.repeat(0, 30_000_000, dtype=pl.Int8).implode()).write_parquet(path)


@case("at most 8,000,000,000")
def too_many_bytes(path):
    with path.open("wb") as file:
        file.truncate(8 * 10**9 + 1)


@case("at most 200,000,000", "parquet")
def too_many_rows_of_parquet(path):
    pl.LazyFrame().select(claims=pl.repeat(True, 200_000_001)).sink_parquet(path)


@case("at most 200,000,000")
def too_many_rows_of_text(path):
    with path.open("w") as file:
        file.writelines(["claims\n", *["1\n" * 10**6] * 201])


@case("at most 50,000")
def too_many_columns(path):
    path.write_text("a," * 50_000 + "a\n")


@case(READ)
def as_many_columns_as_there_may_be(path):
    path.write_text(HEADER.strip() + "".join(f",x{n}" for n in range(49_995)) + "\n" + ROW)


@case("at most 2,000,000,000", "xlsx")
def too_many_bytes_in_a_workbook(path):
    with zipfile.ZipFile(write_xlsx(path, ROWS), "a") as archive:
        archive.writestr("xl/media/film", "")
        archive.getinfo("xl/media/film").file_size = 2 * 10**9


@case("at most 2,000,000,000", "csv.gz")
def too_many_bytes_in_a_gzip_file(path):
    stored = gzip.compress(bytes(21_000_000), compresslevel=0)
    path.write_bytes(stored[:-4] + (2 * 10**9 + 1).to_bytes(4, "little"))


@case("at most 20,000", "xlsx")
def too_many_sheets(path):
    write_xlsx(path, ROWS, sheets=20_001)


@case("at most 100,000,000", "ods")
def too_many_cells_in_a_workbook(path):
    cells = ods_text("a", 'table:number-columns-repeated="101"')
    write_ods(path, f'<table:table-row table:number-rows-repeated="1000000">{cells}</table:table-row>')


@case("at most 100,000,000")
def too_many_cells_in_a_chart(path):
    ages = ",".join(f"MIS {age}" for age in range(1, 1001))
    path.write_text(f"Shipped,Units,{ages}\n" + "Jun 2010,100,1\n" * 110_000)


@case("1,200")
def too_many_periods(path):
    path.write_text(HEADER + "".join(f"A,{period},{period + 1},1,100\n" for period in range(1, 1300)))


@case("at most 200,000,000")
def too_many_cohorts(path):
    path.write_text(HEADER + "".join(f"P{row},{row % 1100},1101,1,100\n" for row in range(190_000)))


@case("more such rows")
def too_many_bad_rows(path):
    path.write_text(HEADER + ROW + ROW.replace("21", "x") * 100_001)


@case("100,000 bad rows")
def as_many_bad_rows_as_there_may_be(path):
    path.write_text(HEADER + ROW + ROW.replace("21", "x") * 100_000)


@pytest.mark.parametrize("name", CASES)
def test_a_result_or_a_cause_in_little_time_and_memory(name, tmp_path):
    write, suffix, expected = CASES[name]
    write(path := tmp_path / f"claims.{suffix}")
    environment = os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(
        [sys.executable, "-c", MEASURED, "check", path], capture_output=True, text=True, env=environment
    )
    path.unlink()
    print(run.stdout[-500:], run.stderr[-1000:])
    assert run.returncode == (0 if expected.startswith("Claims:") else 2)
    assert expected in run.stdout + run.stderr
    seconds, memory = map(float, run.stderr.splitlines()[-1].split())
    assert seconds < 10
    assert memory < 10**9


def test_a_long_blank_end_costs_the_last_row_nothing(file):
    path = file(f'{HEADER}A,2024-01,2024-02,21,"100"\r\n' + ",,,,\r\n" * 50_000)
    assert repr(wfjax.read(path)) == "1 product, 100 repairable units, 21 claims up to 2024-02"
