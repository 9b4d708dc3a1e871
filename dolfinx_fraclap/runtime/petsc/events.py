"""The phases of assembly and the H² product, as PETSc's ``-log_view`` shows them.

They are registered on import, since all ranks must have the same events, also those with no rows.
"""

from petsc4py import PETSc

INTEGRATE = PETSc.Log.Event("FracIntegrate")  # the next four
TREE = PETSc.Log.Event("FracTree")
NEAR = PETSc.Log.Event("FracNear")
FAR = PETSc.Log.Event("FracFar")
EXTERIOR = PETSc.Log.Event("FracExterior")
PRODUCT = PETSc.Log.Event("FracH2Mult")
