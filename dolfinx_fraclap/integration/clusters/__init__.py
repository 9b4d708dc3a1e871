"""The far field: clusters of cells that are far apart interact through an expansion of the kernel.

`tree` holds the clusters, and `blocks` pairs them as near or far. A far block is
(`moments`) × (`couplings`) × (`moments`)ᵀ, in the polynomials of `chebyshev`.
"""
