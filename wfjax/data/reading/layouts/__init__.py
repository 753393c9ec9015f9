"""From sheets of cells to long tables: where the header is, what the columns hold, and charts laid flat.

1. `headers` finds the header row, and `outline` judges the columns from it and the first rows. `headed` says what
   each header implies, and `pivot_tables` first makes a plain sheet of a pivot table.
2. `gathering` sorts the sheets into claims, sales and removals, and picks each one's layout. `series` does so for
   demand, and `plain` for a single table of any columns.
3. `long` reads a table with a row for each event, `charts` a Nevada chart, and `grids` a table with a column for each
   period or product. `loading` fetches the rows for them, without totals and notes. `years` joins a column of years to
   its months, and `chart_ages` reads the numbers that head a chart.
4. `long` then fills the labels of `pivots`, applies `--where` by `filtering`, leaves out `subtotals`, and looks for
   `marks` such as `Rejected` in the columns that `beside` picks.

`files` opens several inputs of one kind, and `linking` finds the columns that the claims and the sales share.
"""
