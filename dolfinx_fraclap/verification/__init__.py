"""Tools to check a result: exact solutions, error norms and orders."""
