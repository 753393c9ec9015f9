"""The last period of known claims, where the user does not state it, and the span that follows from it."""

import numpy as np

from wfjax.data.events import Events
from wfjax.data.portfolio import LONGEST_SPAN
from wfjax.data.reading.columns.dating import NO_PERIOD, Dating
from wfjax.data.reading.portfolios.sales import Sales
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError

# With this many claims in a year, a year with none is no chance.
STEADY_CLAIMS = 20


def find_last_period(table: Table, claims: Events, sales: Sales, dating: Dating) -> int:
    calendar = dating.calendar
    findings = table.findings
    if findings.options.as_of is not None:
        last = calendar.option(findings.options.as_of, "as-of")
    else:
        last = _last_in_claims(table, claims, dating)
    if last - sales.first >= LONGEST_SPAN:
        limit = f"at most {LONGEST_SPAN:,} periods can be read"
        raise InputError(f"the data runs from {calendar.label(sales.first)} to {calendar.label(last)}, but {limit}")
    if table.column_places is not None:
        unknown = np.isnan(claims.count) & (claims.age > 0) & (claims.period <= last)
        table.reject(unknown, lambda row: f"{table.cell('claims', row)}, in a period whose other claims are known")
        _check_columns(table, sales, dating, last)
        _check_sheets(table, claims, last, dating.calendar.label(last))
    return last


def _last_in_claims(table: Table, claims: Events, dating: Dating) -> int:
    label = dating.calendar.label
    year = dating.calendar.periods_per_year
    seen = claims.period
    if "report_period" in claims.details:
        seen = np.fmax(claims.details["report_period"], seen).astype(np.int32)
    usable = table.good & ~np.isnan(claims.count)
    if len(table) and not table.good.any():
        raise InputError(f"{table.name}: none of its rows can be read")
    if not usable.any():
        raise InputError(f"{table.name}: there are no rows of claims. If there were no claims, give --as-of")
    seen, count = (seen, claims.count) if usable.all() else (seen[usable], claims.count[usable])
    first = int(seen.min())
    last = int(seen.max())
    by_period = np.bincount(seen - first, count)
    claimed = np.flatnonzero(by_period)
    for gap in np.flatnonzero(np.diff(claimed) > year + 1) if table.column_places is None else []:
        end = claimed[gap]
        before = by_period[max(end + 1 - year, 0) : end + 1].sum()
        after = by_period[end + 1 :].sum()
        if before >= STEADY_CLAIMS and np.count_nonzero(seen > first + end) <= 3 and after < before / 4:
            late = np.zeros(len(table), dtype=bool)
            late[usable] = seen > first + end
            cause = f"its date is over a year later than the other claims, which end in {label(first + end)}"
            table.reject(late, lambda _, cause=cause: f"{cause}; if it is right, give --as-of")  # type: ignore[misc]
            return first + int(end)

    if table.has("last_age") and len(claimed) and first + claimed[-1] < last:
        # A chart by age that is filled to its corner has zeros for ages that nobody has reached.
        sale = claims.sale[usable]
        last_age = np.nanmax(table.numbers("last_age", blanks=True))
        if sale.max() > sale.min() and (claims.age[usable][sale == sale.max()] == last_age).any():
            last = first + int(claimed[-1])
            table.findings.doubts.append(
                f"{table.name}: the zeros after {label(last)}, the last claim, are taken as not yet seen. "
                "If they were seen, give --as-of."
            )
    return last


def _check_columns(table: Table, sales: Sales, dating: Dating, last: int) -> None:
    """A calendar chart says nothing of the periods that it has no column for."""
    if (table, "claim_date") not in dating.dates:
        return
    charted = dating.periods_of(dating.dates[table, "claim_date"].labels)
    label = dating.calendar.label
    charted = charted[charted != NO_PERIOD]
    if not len(charted):
        return
    if charted.max() > last and table.findings.options.as_of is None:
        table.findings.notes.append(f"{table.name}: the blanks after {label(last)} are taken as not yet seen.")
    launch = int(sales.rows.sale.min(where=sales.rows.count > 0, initial=last))
    # The periods before the first column lie outside the window of known claims.
    if len(missing := np.setdiff1d(np.arange(max(launch + 1, charted.min()), last + 1), charted)):
        periods = label(missing[0]) + f" and {len(missing) - 1:,} more periods" * (len(missing) > 1)
        table.findings.doubts.append(f"{table.name}: the chart leaves out {periods}, which are read as free of claims.")


def _check_sheets(table: Table, claims: Events, last: int, label: str) -> None:
    """One product's sheet may not have been brought up to date."""
    if table.sheets is None:
        return
    names, sheet = table.sheets
    current = np.bincount(sheet, (claims.period >= last) & ~np.isnan(claims.count), len(names))
    if stale := [name.removeprefix(f"{table.file}, ") for name, cells in zip(names, current, strict=True) if not cells]:
        listed = ", ".join(stale[:5]) + f" and {len(stale) - 5:,} more" * (len(stale) > 5)
        table.findings.doubts.append(f"There is no entry for {label} in {listed}. The blanks are read as no claims.")
