"""What a workbook's cells hold besides their values: errors, formulas, money and merging."""

import datetime as dt
import random
import re
import zipfile

import pytest
import xlsxwriter
import xlwt

import wfjax
from tests.data.reading.raw_books import CHART, MAIN, ods_rows, ods_text, write_ods, write_xlsx, xlsx_rows
from wfjax import InputError
from wfjax.data.reading.sources import sheet_xml
from wfjax.data.reading.sources.origin import Origin
from wfjax.data.reading.sources.xlsx import Xlsx
from wfjax.data.reading.sources.xml_parts import Archive

SPELLINGS = {
    "plain": str,
    "prefixed": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace(f'xmlns="{MAIN}"', f'xmlns:x="{MAIN}"'),
    "reordered": lambda xml: re.sub(r'<c (r="\w+") (t="\w+")', r"<c \2 \1", xml).replace('"', "'"),
    "indented": lambda xml: re.sub(r"(<(?:c|row) [^>]*>|</[fc]>)", r"\1\n  ", xml),
}
FAULTS = {
    '<c r="{}" t="e"><f>A1</f><v>#REF!</v></c>': "#REF!",
    '<c r="{}"><f>1+2</f></c>': "no saved result",
    '<c r="{}"><f>1+2</f><v></v></c>': "no saved result",
    '<c r="{}"><f t="shared" si="0"/></c>': "no saved result",
    '<c r="{}" t="str"><f>1+2</f></c>': "no saved result",
}


def chart_with(cell):
    """Put it in D2, in place of 3 claims."""
    return [CHART[0], [*CHART[1][:3], cell, 5], *CHART[2:]]


def write_book(path, rows, merged=(), formats=None):
    """`merged` are the first and last row, then column. `formats` are number formats by column."""
    formats = formats or {}
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("S")
        styles = {column: xlwt.easyxf(num_format_str=code) for column, code in formats.items()}
        for area in merged:
            sheet.merged_ranges.append(area)
    else:
        book = xlsxwriter.Workbook(path)
        sheet = book.add_worksheet("S")
        styles = {column: book.add_format({"num_format": code}) for column, code in formats.items()}
        for top, bottom, left, right in merged:
            sheet.merge_range(top, left, bottom, right, "")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell is not None:
                sheet.write(row, column, cell, *[styles.get(column)] * (column in styles))
    book.save(path) if path.suffix == ".xls" else book.close()
    return path


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("cell", FAULTS)
def test_a_cell_with_no_value_to_read_is_named(cell, spelling, tmp_path):
    path = write_xlsx(tmp_path / "a.xlsx", xlsx_rows(chart_with(cell.format("D2"))), respell=SPELLINGS[spelling])
    with pytest.raises(InputError, match=f"row 2, column D: .*{FAULTS[cell]}"):
        wfjax.read(path)


@pytest.mark.parametrize("cell", FAULTS)
def test_it_is_named_among_plain_rows_and_past_the_last_value(cell, tmp_path):
    rows = [["sale_month", "claim_month", "units", "claims"]] + [["2024-01", "2024-02", 9, 1] for _ in range(6000)]
    rows[4999][3] = cell.format("D5000")
    rows.append([cell.format("A6002"), cell.format("B6002"), 9, cell.format("D6002")])
    bad = wfjax.check(write_xlsx(tmp_path / "a.xlsx", xlsx_rows(rows))).to_frame("bad_rows")
    assert (bad["row"][0], FAULTS[cell] in bad["cause"][0]) == (5000, True)


def test_a_last_column_of_formulas_with_no_result_is_not_lost(tmp_path):
    rows = [row[:4] for row in CHART]
    rows[0].append('<c r="E1"><f>D1+31</f></c>')
    rows[1].append('<c r="E2"><f>1+2</f></c>')
    assert "no saved result" in repr(wfjax.check(write_xlsx(tmp_path / "a.xlsx", xlsx_rows(rows))))


@pytest.mark.parametrize(
    ("cell", "claims"),
    [
        ('<c r="D2"><f>1+2</f><v>3</v></c>', 21),
        ('<c r="D2"><f>1-1</f><v>0</v></c>', 18),
        ('<c r="D2" t="str"><f>""</f><v></v></c>', 18),
    ],
)
def test_a_saved_result_is_read(cell, claims, tmp_path):
    assert wfjax.read(write_xlsx(tmp_path / "a.xlsx", xlsx_rows(chart_with(cell)))).claim_totals.sum() == claims


def test_the_zero_that_a_writer_puts_for_every_formula_is_no_result(tmp_path):
    with pytest.raises(InputError, match=r"row 2, column D: .*no saved result"):
        wfjax.read(write_book(tmp_path / "a.xlsx", chart_with("=1+2")))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (ods_text("#DIV/0!", 'calcext:value-type="error"'), "#DIV/0!"),
        ('<table:table-cell table:formula="of:=1+2"/>', "no saved result"),
    ],
)
def test_the_same_in_an_open_document(cell, cause, tmp_path):
    with pytest.raises(InputError, match=f"row 2, column D: .*{cause}"):
        wfjax.read(write_ods(tmp_path / "a.ods", ods_rows(chart_with(cell))))


CLAIMS = "sale_month,claim_month,claims / 2024-01,2024-02,2"
SALES = [["Month", "Sales"], ["2024-01", 2500], ["2024-02", 2600]]


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
@pytest.mark.parametrize("code", ['"$"#,##0', "#,##0.00 [$€-407]", "#,##0 [$kr-414]", '_("£"* #,##0_)', '0 "EUR"'])
def test_numbers_shown_as_money_are_no_units(code, suffix, file, tmp_path):
    with pytest.raises(InputError, match="'Sales' is money"):
        wfjax.read(file(CLAIMS), write_book(tmp_path / f"sales.{suffix}", SALES, formats={1: code}))


def test_nor_are_those_in_a_built_in_format_or_an_open_document(file, tmp_path):
    euros = '<table:table-cell office:value-type="currency" office:currency="EUR" office:value="2500"/>'
    ods = write_ods(tmp_path / "a.ods", ods_rows([SALES[0], ["2024-01", euros]]))
    for sales in (ods, write_book(tmp_path / "a.xlsx", SALES, formats={1: 44})):
        with pytest.raises(InputError, match="'Sales' is money"):
            wfjax.read(file(CLAIMS), sales)


@pytest.mark.parametrize("code", ["#,##0", "[$-409]#,##0", r"_-* #,##0\ _€_-", '0 "pcs"'])
def test_formats_that_show_no_currency_leave_units_as_they_are(code, file, tmp_path):
    sales = write_book(tmp_path / "sales.xlsx", SALES, formats={1: code})
    assert wfjax.read(file(CLAIMS), sales).sales.count.sum() == 5100


def test_costs_shown_as_money_keep_their_values(tmp_path):
    rows = [["sale_month", "claim_month", "units", "claims", "cost"], ["2024-01", "2024-02", 9, 1, 1.234]]
    portfolio = wfjax.read(write_book(tmp_path / "a.xlsx", rows, formats={4: "$0"}))
    assert portfolio.claims.details["cost"].tolist() == [1.234]


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
@pytest.mark.parametrize("product", ["Pump", 1001])
def test_a_merged_label_holds_down_and_across(product, suffix, file, cells, tmp_path):
    rows = [
        ["Claims of plant 7"],
        ["Product", "Sale Date", "Claim Date", "Claims"],
        [product, dt.date(2024, 1, 1), dt.date(2024, 2, 1), 1],
        [None, None, dt.date(2024, 3, 1), 2],
        [],
        [None, dt.date(2024, 2, 1), None, 4],
    ]
    merged = [(0, 0, 0, 3), (2, 5, 0, 0), (2, 3, 1, 1), (5, 5, 1, 2)]
    claims = write_book(tmp_path / f"a.{suffix}", rows, merged, {1: "mmm-yy", 2: "mmm-yy"})
    sales = file(f"product,sale_month,units / {product},2024-01,50 / {product},2024-02,50", "sales.csv")
    assert cells(wfjax.read(claims, sales)) == {
        ("2024-01", "2024-02"): 1,
        ("2024-01", "2024-03"): 2,
        ("2024-02", "2024-02"): 4,
    }


def test_a_merged_label_in_an_open_document(tmp_path):
    rows = [
        ["product", "sale_month", "claim_month", "claims", "units"],
        [ods_text("A", 'table:number-rows-spanned="2"'), "2024-01", "2024-02", 1, 50],
        ["<table:covered-table-cell/>", "2024-02", "2024-03", 2, 50],
    ]
    assert wfjax.read(write_ods(tmp_path / "a.ods", ods_rows(rows))).claim_totals.tolist() == [3]


@pytest.mark.parametrize("hidden", [None, 3])
def test_a_merged_number_counts_once(hidden, tmp_path):
    portfolio = wfjax.read(write_book(tmp_path / "a.xlsx", chart_with(hidden), [(1, 1, 2, 3)]))
    assert portfolio.claim_totals.sum() == 18
    assert any("counts once, in the first of them: C2:D2" in note for note in portfolio.notes)


def test_units_merged_over_their_cohorts_rows_count_once(tmp_path):
    rows = [
        ["Sale Month", "Units", "Claim Month", "Claims"],
        ["2024-01", 2000, "2024-02", 1],
        [None, None, "2024-03", 2],
    ]
    portfolio = wfjax.read(write_book(tmp_path / "a.xlsx", rows, [(1, 2, 0, 0), (1, 2, 1, 1)]))
    assert repr(portfolio) == "1 product, 2,000 repairable units, 3 claims up to 2024-03"


@pytest.mark.parametrize(
    ("upper", "lower"), [("Returns", CHART[0][2:]), (2010, ["Jul", "Aug", "Sep"]), ("Plant 7", CHART[0][2:])]
)
def test_merged_titles_headers_and_notes_stay_what_they_are(upper, lower, tmp_path):
    top = [["Warranty report", None, None, "Draft"], ["Shipped", "Units", upper], [None, None, *lower]]
    merged = [(0, 0, 0, 2), (0, 0, 3, 4), (1, 2, 0, 0), (1, 2, 1, 1), (1, 1, 2, 4), (6, 6, 0, 4)]
    portfolio = wfjax.read(write_book(tmp_path / "a.xlsx", [*top, *CHART[1:], ["Source: ERP"]], merged))
    assert repr(portfolio) == "1 product, 390 repairable units, 21 claims up to 2010-09"


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_passing_over_plain_rows_changes_no_survey(spelling, tmp_path, monkeypatch):
    plain = [
        '<c r="{}" s="1" t="n"><v>-1.5E-3</v></c>',
        '<c r="{}" t="s"><v>1</v></c>',
        '<c r="{}" t="str"><f>A1</f><v></v></c>',
        '<c r="{}"><f t="shared" si="0"/><v>2</v></c>',
        '<c r="{}" t="inlineStr"><is><t>a</t></is></c>',
        '<c r="{}" s="1"/>',
    ]
    draw = random.Random(0)
    rows = [
        [draw.choice([*FAULTS] if draw.random() < 0.01 else plain).format(f"{letter}{row}") for letter in "ABCDEFGH"]
        for row in range(1, 3000)
    ]
    rows = [row[: 1 + number // 400] for number, row in enumerate(rows)] + [[plain[-1].format("A3000")]]
    texts = f"<sst><si><t>a</t></si><si><t>{'b' * 10_000}</t></si></sst>"
    path = write_xlsx(tmp_path / "a.xlsx", xlsx_rows(rows), texts=texts, respell=SPELLINGS[spelling])

    def survey():
        with zipfile.ZipFile(path) as zipped:
            return Xlsx(Archive(zipped, Origin(path, "a", path.stat().st_size))).survey("S0")

    quick = survey()
    monkeypatch.setattr(sheet_xml, "HEAD_ROWS", 10**6)
    assert quick == survey()
    assert (quick.height, quick.width, quick.repeated_text > 10**7, len(quick.errors) > 50) == (2999, 8, True, True)
