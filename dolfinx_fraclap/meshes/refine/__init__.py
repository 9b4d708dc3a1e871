"""Refinement of a mesh: `uniform`, by local `bisection`, or by `layers` along its boundary."""
