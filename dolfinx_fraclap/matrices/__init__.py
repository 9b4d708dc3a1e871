"""The formats of the stiffness matrix: who owns which rows, and how the integrals are stored.

`formats` chooses between `dense`, `h2` and `sparse`. All take their entries from
`distribution.workload`. `shell` makes a PETSc matrix of a sum that has H² terms.
"""
