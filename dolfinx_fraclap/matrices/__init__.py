"""Matrix formats: who owns which rows, and how the integrals are stored."""
