"""Solve to a requested accuracy, on meshes that are chosen for it.

Each of the `rounds` cuts a base mesh into layers and solves the user's problem on it. An
`indicator` says where the error is. The change from the last round's solution, which `transfer`
brings to the new mesh, says how large it is (`estimate`). Then `remeshing` chooses the next
mesh and makes it.
"""
