"""From forms to PETSc matrices and vectors.

`interface` and `lifting` have the twins of DOLFINx's assembly functions. They and the problem
classes turn the user's `statement` into a `System`: a grid of `bilinear` forms on a `layout` of
spaces, with its `constraints`. Its nonlocal terms act on `subspaces`. Its `connectivity` says which
dofs nothing reaches, and which `modes` leave a piece `floating`.
"""
