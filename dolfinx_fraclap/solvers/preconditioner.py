"""A preconditioner that makes the number of iterations independent of the mesh.

With A and M the sparse Laplacian and mass matrix, the form behaves like σ(M⁻¹A), where
σ(λ) = Σ cᵢ λ^sᵢ + c₀ + c₁ λ. 1/σ is a Stieltjes function, so a few shifts tₖ with weights wₖ ≥ 0
give

    P⁻¹ = Σ wₖ (A + tₖ M)⁻¹ ≈ σ(M⁻¹A)⁻¹ M⁻¹.

The shifts depend on the mesh alone. When a Constant changes, only the weights are fitted again.
For a bond form, A is the matrix of linear elasticity. For a medium that varies, see
`medium_shifts`.
"""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.bilinear import mass_and_laplace
from ..assembly.block import constrain_sparse
from ..assembly.modes import rigid_motions_of
from ..assembly.system import System
from ..matrices.null_space import create_null_space
from ..runtime.arrays import fingerprint
from ..runtime.petsc.ownership import Context, temporary
from ..runtime.petsc.vectors import diagonal_of, multiply
from .medium_shifts import Dofs, MediumShifts
from .sparse_inverses import choose_options, create_inverse

# Between shifts. The fit is then within about 20%, less than K differs from σ(M⁻¹A) anyway.
_RATIO = 20
_CONTRAST = 1000  # of a reaction, beyond which its mean would describe it nowhere
_JACOBI = 0.3  # the share of it for a medium, whose symbol changes within a cell of an interface


def set_preconditioner(pc: PETSc.PC, a: Any, bcs: Sequence[fem.DirichletBC] | None = None) -> None:
    """Make ``pc`` the default preconditioner for the matrix ``assemble_matrix(a, bcs)``.

    Args:
        pc: The preconditioner of your own KSP, ``ksp.getPC()``.
        a: A bilinear form with a nonlocal term.
        bcs: Its Dirichlet conditions.
    """
    system = System(a, bcs, 1.0, "dense")  # which is never assembled
    if system.nested or not system.blocks[0, 0].form.terms:
        raise ValueError(
            "a must be one bilinear form with a nonlocal term. For a system, set the "
            "preconditioner of each field of a fieldsplit."
        )
    ShiftedLaplacians(system).attach(pc)


class ShiftedLaplacians(Context):
    """The context of a PETSc Python PC, for the diagonal block of a system's ``field``.

    ``subset`` gives the owned dofs that the PC's matrix has, when that is a part of the block's.
    """

    def __init__(
        self, system: System, field: int = 0, subset: Callable[[], NDArray[np.int32]] | None = None
    ) -> None:
        self._system, self._block, self._subset = system, system.blocks[field, field], subset
        self._form = self._block.form
        self._space = self._block.rows.space
        self._mass, self._laplace = mass_and_laplace(self._space, self._form.has_bonds())
        self._factors: dict[float, PETSc.PC] = {}
        self._factored = b""
        self._medium = None
        if self._form.has_medium():
            self._medium = MediumShifts(self._space, self._form.has_bonds())

    def attach(self, pc: PETSc.PC) -> None:
        """Make this ``pc``'s context."""
        pc.setType("python")
        pc.setPythonContext(self)

    def setUp(self, pc: PETSc.PC) -> None:
        """Fit the weights, and factor the shifts that have one. PETSc calls this."""
        matrix, mass, laplace = pc.getOperators()[1], self._mass.sparse(), self._laplace.sparse()
        assert mass is not None and laplace is not None
        self._system.follow_conditions()
        self._fixed = self._block.rows.fixed
        self._x, self._y = mass.createVecs()
        if matrix.getSize() == mass.getSize():
            self._present = np.arange(len(self._fixed), dtype=np.int32)
        elif self._subset:
            self._present = self._subset()
        else:
            raise ValueError(
                "The preconditioner was set for a form of another size than its matrix."
            )
        self._pinned = self._fixed  # the dofs that get Jacobi
        diagonal = np.ones(1)
        if matrix.getSize() == mass.getSize():
            diagonal = diagonal_of(matrix)
            self._pinned = self._fixed | self._penalised(mass, diagonal)
        self._held = np.ones_like(self._fixed)
        self._held[self._present] = self._pinned[self._present]
        self._scale = self._pinned[self._present] / np.where(diagonal == 0, 1, diagonal)

        self._options = choose_options(self._space.mesh.topology.dim, mass, laplace)
        if self._medium:
            if matrix.getSize() == mass.getSize():
                self._scale = self._scale + _JACOBI * ~self._held / np.where(
                    diagonal == 0, 1, diagonal
                )
            self._inverses = self._invert_medium(matrix, mass, laplace)
        else:
            self._inverses = self._invert_uniform(mass, laplace)

    def _invert_uniform(self, mass: PETSc.Mat, laplace: PETSc.Mat) -> list[tuple[float, PETSc.PC]]:
        """Each inverse with its weight. It is made only if it has not been before."""
        state = fingerprint(self._held, self._space.mesh.geometry.x)
        if self._form.comm.allreduce(state != self._factored, MPI.LOR):
            self._factors, self._factored = {}, state
        weights = self._fit(mass, laplace)
        for shift in weights:
            if shift not in self._factors:
                lowest = min(self._factors, default=np.inf)
                model = self._factors[lowest] if lowest < shift else None
                with temporary(laplace.copy()) as shifted:
                    shifted.axpy(shift, mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                    self._factors[shift] = self._invert(shifted, model)
        return [(weight, self._factors[shift]) for shift, weight in weights.items()]

    def _invert_medium(
        self, matrix: PETSc.Mat, mass: PETSc.Mat, laplace: PETSc.Mat
    ) -> list[tuple[float, PETSc.PC]]:
        assert self._medium

        def product(values: NDArray[np.float64]) -> NDArray[Any]:
            result = np.zeros(len(values), PETSc.ScalarType)
            result[self._present] = multiply(matrix, values[self._present])
            return result

        ones = np.ones(len(self._held))
        resolved = (diagonal_of(laplace) / diagonal_of(mass)).real
        dofs = Dofs(~self._held, multiply(mass, ones).real, resolved, self._form.reaction(ones))
        shifted = self._medium.matrices(product, dofs, self._lowest_eigenvalue(is_floating=False))
        return [(1.0, self._invert(each, None)) for each in shifted]

    def _invert(self, shifted: PETSc.Mat, model: PETSc.PC | None) -> PETSc.PC:
        held = constrain_sparse(shifted, self._held, self._held, 1.0, PETSc.Mat())
        if self._form.has_bonds():
            held.setNearNullSpace(create_null_space(held, rigid_motions_of(self._space)))
        return create_inverse(held, self._options, model)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = P⁻¹ x. PETSc calls this."""
        right = np.zeros(len(self._held), PETSc.ScalarType)
        right[self._present] = x.array_r
        self._x.array[:] = right * ~self._held
        result = self._scale * x.array_r
        for weight, inverse in self._inverses:
            inverse.apply(self._x, self._y)
            result += weight * self._y.array_r[self._present]
        y.array[:] = result

    applyTranspose = apply

    def _penalised(self, mass: PETSc.Mat, diagonal: NDArray[Any]) -> NDArray[np.bool_]:
        """The dofs at which a reaction dominates the row, and is far stronger than elsewhere."""
        if (sparse := self._form.sparse()) is None:
            return np.zeros_like(self._fixed)
        sums, masses = (abs(multiply(M, np.ones(len(diagonal)))) for M in (sparse, mass))
        weakest = self._form.comm.allreduce(
            (sums / masses)[~self._fixed].min(initial=np.inf), MPI.MIN
        )
        return (sums > abs(diagonal)) & (sums / masses > _CONTRAST * weakest)

    def _fit(self, mass: PETSc.Mat, laplace: PETSc.Mat) -> dict[float, float]:
        """The weight of each shift that has one."""
        from scipy.optimize import nnls

        comm = self._form.comm
        is_floating = not any(term.operator.integral.has_exterior for term in self._form.terms)
        lowest = self._lowest_eigenvalue(is_floating)
        local = (diagonal_of(laplace) / diagonal_of(mass)).real
        # An eigenvalue of M⁻¹A is at most about three times the largest quotient of diagonals.
        highest = max(3 * comm.allreduce(local.max(initial=0), MPI.MAX), 2 * lowest)
        count = int(np.ceil(np.log(4 * highest / lowest) / np.log(_RATIO))) + 1
        first_shift = lowest / 10 if is_floating else 0.0  # there A alone is singular
        shifts = np.append(first_shift, np.geomspace(2 * lowest, 8 * highest, count))

        spectrum = np.geomspace(lowest, highest, 20 * count)
        model = self._model(spectrum, *self._local_coefficients(mass, local))
        columns = model[:, None] / (spectrum[:, None] + shifts)  # their sum should be 1
        sizes = columns.max(axis=0)
        weights = nnls(columns / sizes, np.ones(len(spectrum)))[0]
        kept = weights > 1e-3  # a shift that adds less than that anywhere is not worth a solve
        return comm.bcast(dict(zip(shifts[kept], (weights / sizes)[kept], strict=True)))

    def _lowest_eigenvalue(self, is_floating: bool) -> float:
        """About the Laplacian's lowest one that is not zero, from the free dofs' bounding box."""
        lower, upper = self._block.rows.free_box()
        if is_floating:  # half a wave along twice the diagonal, for a domain that winds
            return float(np.pi**2 / np.sum((upper - lower) ** 2) / 4)
        return float(np.sum((np.pi / (upper - lower)) ** 2))

    def _model(
        self, spectrum: NDArray[np.float64], reaction: float, diffusion: float
    ) -> NDArray[np.float64]:
        """σ at these eigenvalues of the Laplacian."""
        model = reaction + diffusion * spectrum + self._form.nonlocal_symbol(spectrum)
        return model if model.any() else np.ones_like(model)

    def _local_coefficients(
        self, mass: PETSc.Mat, local: NDArray[np.float64]
    ) -> tuple[float, float]:
        """c₀ and c₁ such that the local part is about c₀ M + c₁ A, given diag A / diag M."""
        if (sparse := self._form.sparse()) is None:
            return 0.0, 0.0
        factors = [
            term.factor() for term in self._form.terms if not term.operator.integral.is_product
        ]
        leading = max(
            factors, key=abs, default=self._form.comm.allreduce(diagonal_of(sparse).sum())
        )
        sign = np.conj(leading) / abs(leading) if leading else 1.0
        ones, free = np.ones(len(local)), ~self._pinned
        sums, masses = sign * multiply(sparse, ones), multiply(mass, ones).real  # A has zero sums
        rest = sign * diagonal_of(sparse) / diagonal_of(mass) - sums / masses

        def total(values: NDArray[Any]) -> Any:
            return self._form.comm.allreduce(values[free].sum())

        if total(masses) == 0:
            return 0.0, 0.0
        reaction = total(sums) / total(masses)
        diffusion = total(rest * local) / total(local**2)  # by least squares
        return tuple(np.hypot(max(c.real, 0), c.imag) for c in (reaction, diffusion))
