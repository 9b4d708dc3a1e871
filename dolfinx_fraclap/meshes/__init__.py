"""Meshes for users: built-in domains."""
