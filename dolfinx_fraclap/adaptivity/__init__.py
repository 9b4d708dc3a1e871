"""Solve to a requested accuracy, on meshes that are chosen for it.

Each of the `rounds` cuts a base mesh into layers and solves the user's problem on it. In some
`measures` of the error, an `indicator` says where the solution's own error is, and `data` what the
mesh misses of the problem. The change from the last round's solution, which `transfer` brings to
the new mesh, says how large the error is (`estimate`). Then `remeshing` chooses the next mesh and
makes it, and `far_values` keeps the exterior the same on it.
"""
