"""From forms to PETSc matrices and vectors."""
