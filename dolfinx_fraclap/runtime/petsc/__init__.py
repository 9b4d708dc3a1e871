"""PETSc's objects: who owns them, their options, and their use with NumPy arrays."""
