"""Nonlocal forms, as users write them.

`constructors` makes them, and `algebra` adds and scales them. Each term refers to one of the
`operators`.
"""
