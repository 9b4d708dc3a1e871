"""A weight and an order for each pair of cells.

`medium` evaluates and checks them, and near pairs simply take their own. A far block needs them as
a short sum of products f(a) g(b) in the values of its two cells, which `expansion` finds.
Where a table can be for one order only, `order_nodes` interpolates among a few.
"""
