"""The formats of the stiffness matrix K: who owns which rows, and how the integrals are stored.

`formats` chooses between `dense`, `h2` and `sparse`. All take their entries from
`distribution.workload`, and all are operators of the `algebra`. Each also writes any operator into
the PETSc `matrix` that users get, which for H² is a `shell`. A `gradient` by the weights sweeps
over the same integrals, and stores none.
"""
