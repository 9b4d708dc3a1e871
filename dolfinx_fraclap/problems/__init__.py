"""Problems, solved by PETSc."""
