"""What the package runs on: MPI, threads, PETSc's objects, DOLFINx's versions, and the compiler.

Nothing here knows of nonlocal forms.
"""
