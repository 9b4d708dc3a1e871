"""Meshes for users: built-in domains and files."""
