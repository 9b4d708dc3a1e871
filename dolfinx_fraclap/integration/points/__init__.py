"""Integrals of a radial function over many facets, seen from single points.

A `tree` sums the facets that are far from a point. The few others are `close`, and are cut into
pieces. The functions are a kernel's `potential` and its tail.
"""
