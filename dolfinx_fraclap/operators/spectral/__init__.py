"""A real power of a local operator, as the matrix M (M⁻¹A)^s.

Its `resolvents` are the inverses of A + t M. A `rational` function of the eigenvalues makes each
`power` a short sum of those, and the `operator` keeps them until A or s changes.
"""
