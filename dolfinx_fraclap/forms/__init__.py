"""Nonlocal forms, as users write them.

The `constructors` make UFL integrals with a `measure` of our own. Once UFL has transformed them,
`splitting` finds their `terms`. Each is one of the `operators` between two `operands`, whose
`expressions` are evaluated at the vertices (`vertex_values`). If their `regularity` is too low for
that, they are `broken_operands`, which are projected in each cell from their moments
(`moment_operands`). The `spectral_form` has `spectral_terms`, whose operands are projected too.
A derivative by a weight has `gradient_terms`. `sources` and `noise` make loads, and
`evaluation` gives an operator at points.
"""
