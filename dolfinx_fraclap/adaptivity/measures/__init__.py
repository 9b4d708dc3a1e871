"""What the error of a `solved_problem` is measured in.

Its `quantities` have `energies`, and on the `sides` of each cell a `cell_symbol`. `cell_values`
gives a function of any element cell by cell.
"""
