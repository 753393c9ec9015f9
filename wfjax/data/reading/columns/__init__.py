"""What a whole column means, where one cell cannot tell.

`dating` turns dates into periods, with `date_order` for the order of day and month. `counts` undoes running totals and
reversals, `costs` adds up amounts and nets credits, and `products` reads names and families. `placeholders` blanks the
dates that stand for none.
"""
