"""Refinement of a mesh: `uniform`, by local `bisection`, or by `layers` along its boundary.

Each passes its tags and its curves on by `inheritance`.
"""
