"""Approximate inverses of a system, and `adapters` for PETSc's own.

The `default` one inverts a form's `shifted_laplacians`, if need be `by_subspace`, or factors a
system's `sparse_model`. All come from the form's `symbol`.
"""
