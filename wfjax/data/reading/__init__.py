"""Files and frames to a portfolio, a set of series or unit records.

A reading takes these steps. `portfolios.reader.read_portfolio` is the place to start.

1. `sources` opens each file or frame as sheets of cells.
2. `layouts` finds each sheet's header, judges what it holds, and lays it flat as a long `tables.Table`.
3. `columns` settles what whole columns mean. It and `layouts` ask `cells` what one text means.
4. `portfolios`, `series` or `units` checks the rows against each other, and builds the result.
5. `repeats` and `doubts` look for signs that valid data was misread.

Throughout, `findings.Findings` carries the user's `options`, and collects the notes, the doubts and the bad rows.
Every row that is not used goes into its table's `accounts.Account`, by `tables.Table.count_out`.
`limits` bounds the size of the input, and `threads` works on long columns side by side.
"""
