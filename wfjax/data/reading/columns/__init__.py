"""What a whole column means, where one cell cannot tell.

`dating` turns dates into periods, and `long_periods` checks quarters and years. `stamping` reads the dates for it, with
`date_order` for the order of day and month, `short_labels` for such as 2309, and `disguised_months`.
`counts` undoes running totals and reversals, `costs` adds up amounts and nets credits, and `products` reads
names and families. `placeholders` blanks the dates that stand for none.
"""
