"""Inverses of the preconditioner's sparse matrices: LU while that is cheap, and then multigrid."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ...assembly.modes import all_rigid_motions
from ...matrices import sparse
from ...matrices.algebra.combinations import Sum
from ...matrices.algebra.operator import Fixed, Operator
from ...matrices.null_space import create_null_space
from ...runtime import compat
from ...runtime.arrays import Array, Mask
from ...runtime.mpi.parallel import one_openmp_thread
from ...runtime.petsc.options import Options, is_chosen
from ...runtime.petsc.ownership import petsc_comm
from ...runtime.petsc.vectors import scale_sides
from .adapters import set_sparse_direct

_PREFIX = "fraclap_shift_"
# In dofs, by dimension: on an ordinary mesh, and on one with thin cells, where multigrid is weaker.
_LARGEST_LU = {1: (10**6, 10**6), 2: (20_000, 40_000), 3: (2000, 5000)}
_LARGEST_REDUNDANT_LU = 40_000  # on several ranks, each of which holds all of it
_SMOOTHER = {"mg_levels_ksp_max_it": 2, "mg_levels_pc_type": "jacobi"}
_MULTIGRID = {"pc_type": "gamg", "pc_gamg_threshold": 0.01} | _SMOOTHER
# Thin cells need aggregates that follow their strong couplings. On other meshes that is slower,
# and so it is in 3D, where no cell is very thin and small aggregates fill the coarse levels.
_MULTIGRID_FOR_LAYERS = {"pc_gamg_threshold": 0.03, "pc_gamg_aggressive_coarsening": 0}
_STRETCHED = 50  # a cell's longest edge to the power d, over its determinant. Below 10 is good.
_WORKSPACES = (50, 500, 5000)  # per cent beyond MUMPS's estimate, which ignores delayed pivots


class Inverse:
    """One of PETSc's preconditioners for a matrix. The user's options with the prefix prevail."""

    def __init__(self, matrix: PETSc.Mat, prefix: str) -> None:
        self.pc = PETSc.PC().create(petsc_comm(matrix.comm.tompi4py()))
        self.pc.setOptionsPrefix(prefix)
        self.pc.setOperators(matrix)
        self._x, self._y = matrix.createVecs()

    def _set_up(self, defaults: dict[str, Any]) -> None:
        missing = {name: value for name, value in defaults.items() if not is_chosen(self.pc, name)}
        with Options(self.pc.getOptionsPrefix(), missing).in_database():
            self.pc.setFromOptions()
            self.pc.setUp()

    def _solve(self, x: Array, transposed: bool = False) -> Array:
        self._x.array[:] = x
        (self.pc.applyTranspose if transposed else self.pc.apply)(self._x, self._y)
        return self._y.array_r


class ShiftInverse(Inverse):
    """The inverse of a symmetric, positive operator on V without its ``held`` dofs.

    ``lower`` is that of the same matrix with a lower shift. If it is our multigrid, its coarse
    spaces serve here too, which saves most of the set-up.
    """

    def __init__(
        self, operator: Operator, held: Mask, V: Any, is_elastic: bool, lower: Inverse | None
    ) -> None:
        comm, block_sizes = operator.comm, (V.dofmap.index_map_bs,) * 2
        self._unit = comm.allreduce(abs(operator.diagonal()).max(initial=1e-300), MPI.MAX)
        fixed = Fixed(held, held, 1.0, block_sizes)
        matrix = sparse.assemble(Sum((1 / self._unit, operator)), fixed, PETSc.Mat())
        if is_elastic:
            matrix.setNearNullSpace(create_null_space(matrix, all_rigid_motions(V)))
        super().__init__(matrix, _PREFIX)
        options, model = _choose_options(V), lower.pc if lower else None
        is_ours = not PETSc.Options(_PREFIX).getAll()
        if model and model.getType() == "gamg" and model.getMGLevels() > 1 and is_ours:
            self.pc.setType("mg")
            self.pc.setMGLevels(model.getMGLevels())
            for level in range(1, model.getMGLevels()):
                self.pc.setMGInterpolation(level, model.getMGInterpolation(level))
            options = {"pc_mg_galerkin": "both"} | _SMOOTHER
        self._set_up(options)

    def apply(self, x: Array) -> Array:
        """The solution for the right-hand side x."""
        return self._solve(x) / self._unit


def _choose_options(V: fem.FunctionSpace) -> dict[str, Any]:
    """The options that suit the Laplacians on a space."""
    comm, dim = V.mesh.comm, V.mesh.topology.dim
    size = V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    ordinary, thin = _LARGEST_LU[dim]
    may_be_held = comm.size == 1 or size <= _LARGEST_REDUNDANT_LU
    if may_be_held and (size <= ordinary or (size <= thin and _is_stretched(V.mesh))):
        return {"pc_type": "redundant", "redundant_pc_factor_zeropivot": 0}
    return _MULTIGRID | _MULTIGRID_FOR_LAYERS if dim < 3 and _is_stretched(V.mesh) else _MULTIGRID


def _is_stretched(msh: Mesh) -> bool:
    """Whether any rank has a thin cell."""
    dim = msh.topology.dim
    corners = msh.geometry.x[compat.geometry_dofmap(msh)[:, : dim + 1], :dim]
    edges = corners[:, 1:] - corners[:, :1]
    cubes = np.linalg.norm(edges, axis=2).max(axis=1) ** dim
    return msh.comm.allreduce((cubes > _STRETCHED * abs(np.linalg.det(edges))).any(), MPI.LOR)


class Factors(Inverse):
    """The LU factors, with pivoting, of any operator without its ``held`` dofs."""

    def __init__(self, operator: Operator, held: Mask) -> None:
        matrix = sparse.assemble(operator, Fixed(held, held, 1.0), PETSc.Mat())
        sizes = np.where(held, 1, operator.scale(1.0 * ~held))
        self._weights = 1 / np.where(sizes > 0, sizes, 1)  # so that no equation's unit matters
        scale_sides(matrix, self._weights, np.ones(len(held)))
        super().__init__(matrix, "fraclap_model_")
        for workspace in _WORKSPACES:
            self.pc.reset()
            self.pc.setOperators(matrix)
            set_sparse_direct(self.pc)
            with one_openmp_thread():
                self._set_up({"mat_mumps_icntl_14": workspace})
            if not self.pc.getFailedReason():
                break

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The solution, or that of the transpose, for the right-hand side x."""
        with one_openmp_thread():
            if transposed:
                return self._weights * self._solve(x, True)
            return self._solve(self._weights * x).copy()
