"""Solvers for the `System` of a problem. They solve for the free dofs, and are accurate or raise.

`krylov` sets PETSc's KSP up with one of the `preconditioners`, and `linear_solver`, `newton` and
`eigensolver` drive it. For random fields, `covariance` finds modes and `covariance_root` samples.
"""
