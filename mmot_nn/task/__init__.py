"""One bound's problem in standard units, in which hedges, training and the audit all work.

Paths there are called `z` and laid out `[date, asset, path]`, which suits batched matrix products.
"""
