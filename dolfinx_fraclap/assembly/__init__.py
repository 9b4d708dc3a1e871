"""From forms to PETSc matrices and vectors.

`interface` has the twins of DOLFINx's assembly functions. They and the problem classes work through
a `System`, which is a grid of `Block`s: each a `Bilinear` form with its `Constraints` applied.
"""
