"""Meshes for users: the built-in `domains`, and `files` in any of the `formats`.

A mesh is made or read as plain arrays, checked by all ranks, and handed to DOLFINx by `mesh_data`.
It is refined everywhere (`uniform`), locally (`bisection`), or by `layers` along its `boundary`.
"""
