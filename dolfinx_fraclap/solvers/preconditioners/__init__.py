"""Approximate inverses of a system, and `adapters` for PETSc's own.

The `default` one inverts a form's `shifted_laplacians`, or factors a system's sparse model. Both
come from the form's `symbol`.
"""
