"""Problems with pieces that *float*: no Dirichlet value fixes their constant or rigid motion."""

from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ..matrices.algebra.combinations import Grid
from ..matrices.algebra.sparse_matrix import SparseMatrix
from ..matrices.null_space import peaks_of
from ..runtime.arrays import Array
from .bilinear import mass_form
from .system import System

_QUADRATURE_ERROR = 1e-3  # a load's integral below this fraction of that of |load| counts as zero
_UNCERTAIN = 1e-4  # the greatest relative round-off that the constant of a solution may have


class ModeShares:
    """The shares that a system's modes have in a function or a load, as L² measures them."""

    def __init__(self, system: System) -> None:
        layout, self._modes = system.layout, system.modes()
        masses: Any = {(k, k): mass_form(V).local() for k, V in enumerate(layout.spaces)}
        entries = Grid(layout.comm, layout.sizes, masses).entries()
        mass = SparseMatrix(layout.comm, entries, len(system.fixed))
        self._comm, self._free = layout.comm, ~system.fixed
        self._volumes = self._modes.candidates.matrix(mass) @ self._modes.coefficients
        gram = self._comm.allreduce(self._modes.basis.T.conj() @ self._volumes)
        self._inverse = splu(csc_array(gram, dtype=np.result_type(gram.dtype, entries.dtype)))

    def balance(self, b: Array) -> Array:
        """A load without the uniform part that its quadrature has left along the modes."""
        totals = self._comm.allreduce(self._modes.basis.T.conj() @ b)
        return b - self._free * (self._volumes @ self._inverse.solve(totals))

    def centre(self, x: Array) -> Array:
        """The solution that has no share of any mode: for a constant, that of the mean zero."""
        totals = self._comm.allreduce(self._volumes.T.conj() @ x)
        return x - self._modes.basis @ self._inverse.solve(totals)


def check_reached(system: System, b: Array) -> None:
    """Refuse a load on dofs that no term reaches."""
    if dofs := system.layout.describe(system.constraints.unreached & (b != 0)):
        raise ValueError(
            f"The load acts on {dofs}, which no term of the matrix reaches, so there is no "
            "solution. Integrate the load only where the weights are not all 0."
        )


def check_balanced(system: System, b: Array) -> None:
    """Refuse a load that has a share along a mode of a Hermitian system."""
    modes, comm = system.modes(), system.comm
    totals = abs(comm.allreduce(modes.basis.T.conj() @ b)) / peaks_of(comm, modes.basis)
    _refuse_imbalance(system, totals, comm.allreduce(modes.supports.sign().T @ abs(b)))


def explains(system: System, leftover: Array, b: Array) -> bool:
    """Whether a residual that no solve removes lies on floating pieces. A large one is refused."""
    supports, comm = system.modes().supports.sign(), system.comm
    if comm.allreduce(leftover[~system.modes().is_moved].any(), MPI.LOR):
        return False
    _refuse_imbalance(system, *(comm.allreduce(supports.T @ abs(each)) for each in (leftover, b)))
    return True


def _refuse_imbalance(system: System, totals: Array, sizes: Array) -> None:
    if not (is_off := totals > _QUADRATURE_ERROR * sizes).any():
        return
    mode = int(is_off.argmax())
    dofs = system.layout.describe(system.modes().dofs_of(mode))
    motion, need = "the constant", "the integral 0"
    if system.nullspace is not None:
        motion, need = f"mode {mode} of nullspace", "no share along that mode"
    elif any(form.has_bonds() for form in system.forms.values()):
        motion, need = "a rigid motion", "a force and a moment of 0"
    raise ValueError(
        f"The problem has no solution. Nothing fixes {motion} of the piece with {dofs}, so the "
        f"load must have {need} there. It misses that by {totals[mode] / sizes[mode]:.2g} of its "
        "size. Balance the load, or hold the piece by a DirichletBC or a reaction term."
    )


def check_holds(system: System) -> None:
    """Refuse a piece that only a reaction holds, if the matrix's round-off comes close to that."""
    loose, holds = system.connectivity().loose, system.connectivity().holds
    if not system.is_plain() or not len(holds):
        return
    diagonal = abs(system.operator.diagonal())
    unit = system.comm.allreduce(diagonal.max(initial=1e-300), MPI.MAX)
    squares = system.comm.allreduce(loose.power(2).T @ (diagonal / unit) ** 2)
    doubts = np.finfo(float).eps * np.sqrt(squares) * (unit / holds)
    if doubts.max() > _UNCERTAIN:
        dofs = system.layout.describe(loose[:, [doubts.argmax()]].toarray().ravel() != 0)
        raise ValueError(
            f"Only a reaction term fixes the constant of the piece with {dofs}. It is so weak "
            f"beside the other terms that round-off may change that constant by {doubts.max():.1e} "
            "of itself. Use a stronger reaction or a DirichletBC, or leave the reaction out."
        )


def suspects(system: System) -> str:
    """A sentence on the floating pieces, if there are any, for the message of a failed solve."""
    modes, loose = system.modes(), system.connectivity().loose
    if dofs := system.layout.describe(modes.is_moved):
        return f" Nothing holds {dofs}, so there is no solution unless the load is balanced there."
    if dofs := system.layout.describe(abs(loose) @ np.ones(loose.shape[1]) > 0):
        return f" Only local terms hold {dofs}. If they leave a mode free, pass it as nullspace=."
    return ""
