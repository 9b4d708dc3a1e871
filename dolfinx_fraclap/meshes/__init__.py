"""Meshes for users: those that we `generate`, and `files` in any of the `formats`.

A mesh is made or read as plain arrays, checked by all ranks, and handed to DOLFINx by `mesh_data`.
One that a user has made is `given`. `refine` makes finer ones, which follow any `curves`.
"""
