"""Linear, nonlinear, eigenvalue and time-dependent problems, solved by PETSc and SLEPc.

Each class has a file. They share `base`, the default Krylov method (`krylov`), and the
`preconditioner`.
"""
