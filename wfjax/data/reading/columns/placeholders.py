"""What programs write where there is no date."""

import numpy as np
import polars as pl

from wfjax.data.reading.tables import Table
from wfjax.wording import counted

_TIME = r"(?:[ T]+\d\d?:\d\d.*)?"
NO_DATE = (
    r"(?i)^(?:nat|\(blank\)|\(null\)|\\n|unknown|never|no claims?|not (?:returned|failed|known)"
    rf"|(?:0+[-/. ]0+[-/. ]0+|0{{6,8}}|00:00:00|1/0/00|00[-/.]01[-/.]00|0-jan-00){_TIME})$"
)
# The first and last days of spreadsheets, databases and Unix time, each with the years in which real dates would lie.
ENDS_OF_TIME = {"0001": "0001", "1753": "175", "1899": "189", "1900": "190", "1970": "197", "2099": "209"}
ENDS_OF_TIME |= {"2999": "299", "9999": "9999"}
_DAY = r"(?:0?[01][-/. ]?(?:0?[01]|jan)|jan[-/. ]0?[01]|(?:12|dec)[-/. ]?3[01]|3[01][-/. ]?(?:12|dec)|99[-/. ]?99)"


def without_placeholders(table: Table, column: str) -> Table:
    """Make blank the cells of a column of dates that stand for none."""
    texts, places = table.categories(column)
    cells = pl.Series(texts, dtype=pl.String).str.strip_chars()
    empty = cells.str.contains(NO_DATE)
    for year, decade in ENDS_OF_TIME.items():
        if (near := cells.str.contains(decade, literal=True)).any():
            ends = cells.str.contains(rf"(?i)^(?:{year}[-/. ]?{_DAY}|{_DAY}[-/. ]?{year}){_TIME}$")
            real = near & ~ends & cells.str.contains(rf"\b{decade}\d\b")
            empty |= ends & (not real.any())
    # Day 0 of a spreadsheet, unless the periods are numbered.
    if (cells == "0").any() and not cells.str.contains(r"^[1-9]\d{0,3}$").any() and (cells.str.len_chars() > 4).any():
        empty |= cells == "0"
    if not empty.any():
        return table
    rows = empty.to_numpy()[places]
    table.findings.notes.append(
        f"{table.name}: {table.cell(column, int(np.argmax(rows)))}, which is taken for no date "
        f"({counted(rows.sum(), 'row')})."
    )
    return table.with_column(table.frame.select(pl.when(~pl.Series(rows)).then(column)).to_series())
