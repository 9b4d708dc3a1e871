"""Meshes for users: the built-in `domains`, and `files` in any of the `formats`.

A mesh is made or read as plain arrays on rank 0, checked there, and distributed by `mesh_data`.
A distributed mesh is refined by `bisection`, and by `layers` along its `boundary`.
"""
