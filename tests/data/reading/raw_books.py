"""Workbooks spelled out as XML, for what no library would write."""

import zipfile

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
OASIS = "urn:oasis:names:tc:opendocument:xmlns"
# ReliaSoft's example, with 21 claims.
CHART = [
    ["Shipped", "Units", "Jul 2010", "Aug 2010", "Sep 2010"],
    ["Jun 2010", 100, 3, 3, 5],
    ["Jul 2010", 140, None, 2, 4],
    ["Aug 2010", 150, None, None, 4],
]


def xlsx_rows(rows, first=1):
    """A cell that starts with `<` is taken as it is."""

    def cell(name, value):
        if isinstance(value, int):
            return f'<c r="{name}"><v>{value}</v></c>'
        return value if value[0] == "<" else f'<c r="{name}" t="inlineStr"><is><t>{value}</t></is></c>'

    def row(number, values):
        cells = (cell(f"{'ABCDEFGH'[at]}{number}", value) for at, value in enumerate(values) if value is not None)
        return f'<row r="{number}">{"".join(cells)}</row>'

    return "".join(row(number, values) for number, values in enumerate(rows, first))


def write_xlsx(path, rows, *, before="", after="", texts=None, sheets=1, respell=str, more=""):
    """`before` and `after` stand around the rows, `texts` is the part of shared texts, and `more` a part unused."""
    listed = "".join(f'<sheet name="S{n}" sheetId="{n + 1}" r:id="one"/>' for n in range(sheets))
    link = f'<Relationship Id="one" Type="{LINKS}/worksheet" Target="worksheets/sheet1.xml"/>'
    book = f'<Relationship Id="book" Type="{LINKS}/officeDocument" Target="xl/workbook.xml"/>'
    sheet = f'<worksheet xmlns="{MAIN}">{before}<sheetData>{rows}</sheetData>{after}</worksheet>'
    parts = {
        "_rels/.rels": f"<Relationships>{book}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{link}</Relationships>",
        "xl/worksheets/sheet1.xml": respell(sheet),
        "xl/sharedStrings.xml": texts,
        "xl/media/picture": more,
    }
    return _zipped(path, parts)


def ods_rows(rows):
    def cell(value):
        if isinstance(value, int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        return "<table:table-cell/>" if value is None else value if value[0] == "<" else ods_text(value)

    return "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)


def ods_text(text, attributes=""):
    return f'<table:table-cell office:value-type="string" {attributes}><text:p>{text}</text:p></table:table-cell>'


def write_ods(path, rows):
    spaces = " ".join(f'xmlns:{name}="{OASIS}:{name}:1.0"' for name in ("office", "table", "text", "calcext"))
    body = f'<office:spreadsheet><table:table table:name="S">{rows}</table:table></office:spreadsheet>'
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
    }
    return _zipped(path, parts)


def _zipped(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            if content:
                archive.writestr(name, content)
    return path
