"""From forms to PETSc matrices and vectors.

`interface` has the twins of DOLFINx's assembly functions. They and the problem classes work through
a `System`: a grid of `bilinear` forms on a `layout` of spaces, with its `constraints`. Its
`connectivity` says which dofs nothing reaches, and which `modes` leave a piece `floating`.
"""
