"""How much can be read. Each limit lies far above real use."""

from typing import NamedTuple

MOST_FILE_BYTES = 8 * 10**9
MOST_UNPACKED_BYTES = 2 * 10**9  # of a workbook or a gzip file
MOST_ROWS = 200_000_000
MOST_COLUMNS = 50_000
MOST_SHEETS = 20_000
MOST_CELLS = 100_000_000  # of a workbook's sheets, or of a chart
MOST_COHORTS = 200_000_000  # products times sale periods
MOST_BAD_ROWS = 100_000
LARGEST_COUNT = 1e12


class Allowance(NamedTuple):
    """A limit that grows with what the file really holds, so that a small file cannot ask for much work."""

    free: int  # what any file may have: a few seconds and some hundred MB of work, as measured
    ratio: int  # or else this many for each unit of what it holds: a judgement

    def given(self, held: int) -> int:
        return max(self.free, self.ratio * held)


# For each byte of the file.
TEXT_BYTES = Allowance(100_000_000, 100)
XML_BYTES = Allowance(50_000_000, 100)
XML_ELEMENTS = Allowance(1_000_000, 2)
ROWS = Allowance(5_000_000, 2)
CELLS = Allowance(20_000_000, 10)
SHEET_CELLS = Allowance(3_000_000, 2)  # a spreadsheet's cell takes more memory
ERROR_CELLS = Allowance(500_000, 2)  # of an ods workbook, where one element may stand for many
# For each row, or cell, that is not blank. A spreadsheet has 1,048,576 rows.
BLANK_ROWS = Allowance(1_100_000, 3)
BLANK_CELLS = Allowance(10_000_000, 20)
