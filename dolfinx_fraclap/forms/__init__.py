"""Nonlocal forms, as users write them.

`constructors` makes them, and `algebra` adds and scales them. Each term has an `Operator`, which
gathers the mesh from DOLFINx (`spaces`, `domain`), has it integrated once, and keeps the matrix
(`stored`).
"""
