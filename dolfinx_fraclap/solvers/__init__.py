"""Solvers for the `System` of a problem."""
