"""Quadrature rules on simplices, and which one a pair needs.

`calibration` measures each rule's error against its clearance from the singularity. `rules` stores
them for compiled code, and chooses among them.
"""
