"""The operator K of a nonlocal term, integrated once and kept.

A `NonlocalOperator` takes the mesh from DOLFINx (`spaces`, `components`, `domain`) and the user's
present weights and orders (`coefficients`). It keeps K in each format that is asked for, and knows
which cells it joins, and the value of u beyond the mesh (`far_value`). For functions that jump
between cells, it has a `broken_domain`.

`point_values` applies the operator at points instead, and `spectral` holds the powers of a local
operator, which need no integrals.
"""
