"""What the text of one cell means: `dates`, `numerals`, the `labels` of periods, and the `names` of columns."""
