"""Solvers for the `System` of a problem. They solve for the free dofs, and are accurate or raise.

`krylov` sets PETSc's KSP up, and `linear_solver`, `newton` and `eigensolver` drive it. The default
`preconditioner` inverts a form's `shifted_laplacians`, or factors a system's sparse model. Both
come from the form's `symbol`.
"""
