"""The `matrix` of a kernel that is not radial: its `far` blocks, and its `near` entries.

Each unordered pair of cells is taken once. So K = U + Lᵀ, where U has those pairs' integrals for
k(x, y), and L those for k(y, x). For a symmetric kernel the two are one.
"""
