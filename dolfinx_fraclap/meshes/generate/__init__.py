"""Meshes that gmsh makes for us: the built-in `domains`, and a `collar` round any mesh."""
