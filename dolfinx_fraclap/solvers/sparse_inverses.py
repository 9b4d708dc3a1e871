"""Inverses of the preconditioner's sparse matrices: LU while that is cheap, and then multigrid."""

from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from ..runtime.petsc.options import Options
from ..runtime.petsc.ownership import petsc_comm
from ..runtime.petsc.vectors import diagonal_of

_PREFIX = "fraclap_shift_"
_LARGEST_LU = {1: 10**6, 2: 40_000, 3: 5000}  # dofs, by dimension
_LARGEST_REDUNDANT_LU = 40_000  # on several ranks, each of which holds all of it
_SMOOTHER = {"mg_levels_ksp_max_it": 2, "mg_levels_pc_type": "jacobi"}
_MULTIGRID = {"pc_type": "gamg", "pc_gamg_threshold": 0.01} | _SMOOTHER
# Thin cells need aggregates that follow their strong couplings. On other meshes that is slower.
_MULTIGRID_FOR_LAYERS = {"pc_gamg_threshold": 0.03, "pc_gamg_aggressive_coarsening": 0}
_STRETCHED = 100  # the diagonal of A, in units of the cells' volume. It is about 4 on a good mesh.


def choose_options(dim: int, mass: PETSc.Mat, laplace: PETSc.Mat) -> dict[str, Any]:
    """Those that suit the sums of these two matrices."""
    comm, size = mass.comm.tompi4py(), mass.getSize()[0]
    if size <= _LARGEST_LU[dim] and (comm.size == 1 or size <= _LARGEST_REDUNDANT_LU):
        return {"pc_type": "redundant"}
    stretch = abs(diagonal_of(laplace)) * abs(diagonal_of(mass)) ** (2 / dim - 1)
    is_stretched = comm.allreduce(stretch.max(initial=0), MPI.MAX) > _STRETCHED
    return _MULTIGRID | _MULTIGRID_FOR_LAYERS if is_stretched else _MULTIGRID


def create_inverse(matrix: PETSc.Mat, defaults: dict[str, Any], model: PETSc.PC | None) -> PETSc.PC:
    """An inverse with these options, unless the user has set others.

    The ``model`` is that of the same matrix with a lower shift. If it is our multigrid, its coarse
    spaces serve here too, which saves most of the set-up.
    """
    inverse = PETSc.PC().create(petsc_comm(matrix.comm.tompi4py()))
    inverse.setOptionsPrefix(_PREFIX)
    inverse.setOperators(matrix)
    database = PETSc.Options(_PREFIX)
    if model and model.getType() == "gamg" and model.getMGLevels() > 1 and not database.getAll():
        inverse.setType("mg")
        inverse.setMGLevels(model.getMGLevels())
        for level in range(1, model.getMGLevels()):
            inverse.setMGInterpolation(level, model.getMGInterpolation(level))
        defaults = {"pc_mg_galerkin": "both"} | _SMOOTHER
    missing = {key: value for key, value in defaults.items() if not database.hasName(key)}
    with Options(_PREFIX, missing).in_database():
        inverse.setFromOptions()
        inverse.setUp()
    return inverse
