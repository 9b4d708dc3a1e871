"""Integrals over pairs of simplices, on plain arrays. Knows NumPy and numba, and no MPI."""
