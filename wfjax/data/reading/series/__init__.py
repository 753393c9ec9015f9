"""Long tables of demand to a set of series.

`reader` is the entry. `rows` checks and orders the rows, with `periods` to find the length of a period, and `reader`
then lays them out and fills the gaps. `ends` doubts a series that starts late, stops early or has a stray date.
"""
