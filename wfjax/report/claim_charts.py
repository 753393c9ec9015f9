"""The charts of claims: by period, by age, and by sale period and age."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from wfjax.analysis.groups import Group
from wfjax.analysis.intervals import Band
from wfjax.data.portfolio import Portfolio
from wfjax.report.cells import Cells, explains_cells, load_cells
from wfjax.report.chart import Chart, Places, Slot, Values
from wfjax.report.drawing import BLUE, GREY, INK, RED, band_values, fan_chart, label_axis, line, period_axis, value_axis
from wfjax.report.subjects import Subjects

MOST_AGE_BANDS = 12
MOST_SALE_BANDS = 60
STRONGEST_RESIDUAL = 4


def period_names(portfolio: Portfolio, horizon: int = 0) -> list[str]:
    """Label the periods from the first launch on."""
    first = portfolio.last_period + 1 - max(portfolio.lengths.max(), 1)
    periods = range(first, portfolio.last_period + 1 + horizon)
    return [str(period - first) if portfolio.by_age else portfolio.calendar.label(period) for period in periods]


def history_chart(
    subjects: Subjects, horizon: int = 0, levels: Sequence[float] = (), band: Callable[[Places], Band] | None = None
) -> Chart:
    portfolio = subjects.portfolio
    periods = period_names(portfolio, horizon)
    unit = portfolio.calendar.period_name
    known = len(periods) - horizon

    def values(places: Places) -> Values:
        past, partly = subjects.by_period(places)
        # The products of an age table each stop at an age of their own.
        ends = np.array([len(claims) if portfolio.by_age else known for claims in past])
        then = [np.arange(end - len(claims), end) for end, claims in zip(ends, past, strict=True)]
        coming = {} if band is None else band_values(band(places))
        return {"then": then, "past": past, "partly": partly, "ahead": ends[:, None] + np.arange(horizon), **coming}

    captions = {
        "The intervals are for the claims that will be counted in each period.": horizon,
        "The latest periods look low, because some of their claims are not reported yet.": portfolio.reporting,
        "Products are lined up at their last known age.": (
            portfolio.by_age and len(subjects.names) == 1 and np.ptp(portfolio.lengths)
        ),
    }
    fan = fan_chart(
        "Claims so far, and to come" if horizon else "Claims so far",
        " ".join(text for text, applies in captions.items() if applies),
        values,
        periods=periods,
        axes=("Age" if portfolio.by_age else "", "Claims per unit" if portfolio.rates_only else f"Claims a {unit}"),
        levels=levels,
        horizon=horizon,
    )
    return with_unknown_periods(fan, subjects, periods)


def with_unknown_periods(fan: Chart, subjects: Subjects, periods: Sequence[str]) -> Chart:
    """Explain the gaps in a chart by period, and draw apart the sums `partly`, which lack some products."""
    portfolio = subjects.portfolio
    if portfolio.window is None:
        return fan
    fan = replace(fan, caption=f"{fan.caption} Periods whose claims are unknown are left blank.".strip())
    if len(subjects.names) == len(subjects.rows) or not np.ptp(portfolio.window, axis=0).any():
        return fan
    partly = line("Partial", Slot("then", periods), Slot("partly"), GREY)
    return replace(fan, traces=[*fan.traces, partly], layout=fan.layout | {"showlegend": True})


def cell_charts(subjects: Subjects, groups: Sequence[Group] = (), *, on_page: bool = True) -> dict[str, Chart]:
    """Return `age`, and `residuals` where there are sale periods. Both rest on one pass over the cells."""
    portfolio = subjects.portfolio
    if portfolio.unlinked:
        return {}
    fitted = any(map(explains_cells, groups))
    unit = portfolio.calendar.period_name
    periods = period_names(portfolio)
    drifting = any("drift" in group.columns for group in groups)
    latest: dict[bytes, Values] = {}

    def values(places: Places) -> Values:
        if (key := places.tobytes()) not in latest:
            cells = load_cells(subjects, groups, places)
            latest.clear()
            latest[key] = {**_rates(cells), **_residuals(cells, len(periods))}
        return latest[key]

    ages = {"xaxis": label_axis(f"Age in {unit}s") | {"type": "linear"}, "showlegend": fitted}
    dots = {"mode": "markers", "marker": {"color": INK, "size": Slot("size"), "opacity": 0.8}}
    by_age = Chart(
        "Claim rate by age",
        "Small dots rest on few units."
        + f" Age 0 spans half a {unit}." * (portfolio.timing == "spread")
        + " The fit is the age curve at the mean level, without any drift." * drifting,
        [line("Observed", Slot("age"), Slot("rate"), INK, **dots)]
        + [line("Fit", Slot("age"), Slot("fit"), BLUE, mode="lines")] * fitted,
        ages | {"yaxis": value_axis("Claims per 1,000 units")},
        values,
        on_page,
    )
    if portfolio.by_age:
        return {"age": by_age}
    heat = {
        "type": "heatmap",
        "x": Slot("sold", periods),
        "y": Slot("band_edges"),
        "z": Slot("residual"),
        "text": Slot("observed"),
        "customdata": Slot("expected", rough=True),
        "zmin": -STRONGEST_RESIDUAL,
        "zmax": STRONGEST_RESIDUAL,
        "colorscale": [[0, BLUE], [0.35, "#dbe6f2"], [0.5, "#f1f1ef"], [0.65, "#f5dfda"], [1, RED]],
        "colorbar": {"thickness": 10, "outlinewidth": 0, "tickvals": [-3, 0, 3], "ticktext": ["fewer", "0", "more"]},
        "hoverongaps": False,
        "hovertemplate": "Sold %{x}<br>%{text:,} claims, about %{customdata:,.2~r} expected<extra></extra>",
    }
    residuals = Chart(
        f"Claims against {'the fit' if fitted else 'the average at each age'}",
        f"Red is more claims than expected, in full at {STRONGEST_RESIDUAL} standard deviations. "
        f"A red column is a bad batch, and a red diagonal a bad calendar {unit}."
        + f" In a long history, a column spans several {unit}s."
        * (len(periods) > MOST_SALE_BANDS),
        [heat],
        {
            "xaxis": period_axis(f"Sale {unit}", periods),
            "yaxis": label_axis(f"Age in {unit}s") | {"type": "linear"},
            "hovermode": "closest",
        },
        values,
        on_page,
    )
    return {"age": by_age, "residuals": residuals}


def _rates(cells: Cells) -> Values:
    exposure, claims, expected = (grid.sum(axis=1) for grid in cells[:3])
    per_unit = 1000 / np.where(exposure > 0, exposure, np.nan)
    columns = {
        "age": np.broadcast_to(np.arange(exposure.shape[1]), exposure.shape),
        "rate": claims * per_unit,
        "fit": np.where(cells.modelled[:, None], expected * per_unit, np.nan),
        "size": np.round(4 + 5 * np.sqrt(exposure / np.maximum(exposure.max(axis=1, keepdims=True), 1e-300))),
    }
    return {name: [row[seen] for row, seen in zip(rows, exposure > 0, strict=True)] for name, rows in columns.items()}


def _residuals(cells: Cells, periods: int) -> Values:
    """Merge cells into bands, since single ones hold too few claims to show a pattern."""
    used = cells.exposure > 0
    first_period = periods - cells.exposure.shape[1]
    first, stop = _extent(used.any(axis=2))
    ages = _extent(used.any(axis=1))[1]
    widths = np.stack([-(-(stop - first) // MOST_SALE_BANDS), np.maximum(np.ceil((ages - 1) / MOST_AGE_BANDS), 1)], 1)
    found: dict[str, list] = {
        name: [None] * len(used) for name in ("sold", "band_edges", "residual", "observed", "expected")
    }
    for tall, wide in np.unique(widths, axis=0).astype(int).tolist():
        alike = np.flatnonzero((widths == (tall, wide)).all(axis=1))
        exposure, claims, expected = (_merged(grid[alike], tall, wide) for grid in cells[:3])
        # Square roots give counts a variance near 1, and keep small ones from looking extreme.
        residual = np.where(exposure > 0, 2 * (np.sqrt(claims + 3 / 8) - np.sqrt(expected + 3 / 8)), np.nan)
        # No eye tells finer shades apart, and eighths take half the room in the page.
        residual = np.round(8 * residual) / 8
        sold = first_period + tall * np.arange(residual.shape[2])
        edges = np.minimum(wide * np.arange(residual.shape[1] + 1), ages[alike, None]) - 0.5
        extents = np.stack([alike, first[alike] // tall, -(-stop[alike] // tall), -(-ages[alike] // wide)], axis=1)
        for at, (place, start, end, bands) in enumerate(extents.tolist()):
            sales = slice(start, end)
            found["sold"][place] = sold[sales]
            found["band_edges"][place] = edges[at, : bands + 1]
            for name, grid in (("residual", residual), ("observed", claims), ("expected", expected)):
                found[name][place] = grid[at, :bands, sales]
    return found


def _extent(used: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return where each row's true values start and stop. A row with none gets one cell."""
    return used.argmax(axis=1), np.where(used.any(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1), 1)


def _merged(grid: Float[np.ndarray, "place sale age"], tall: int, wide: int) -> Float[np.ndarray, "place band sale"]:
    sales, ages = ((np.arange(grid.shape[1]) // width)[:, None] for width in (tall, wide))
    by_band = (ages == np.arange(ages.max() + 1)).T @ grid.swapaxes(1, 2)
    return by_band if tall == 1 else by_band @ (sales == np.arange(sales.max() + 1))
