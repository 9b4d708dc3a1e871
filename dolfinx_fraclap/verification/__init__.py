"""Exact solutions, and errors measured against them."""
