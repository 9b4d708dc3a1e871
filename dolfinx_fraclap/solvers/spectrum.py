"""Which eigenvalues are wanted, a transformation that makes them the largest, and small pencils."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from ..matrices.algebra.combinations import Sum
from ..matrices.algebra.operator import Operator
from ..matrices.memory import require_memory
from ..runtime.arrays import Array
from ..runtime.mpi.exchange import concatenate
from ..runtime.mpi.parallel import first_of_rank, on_root
from .pencil import Pencil

_NUDGE = 1e-6  # of the shift from a value that may be an eigenvalue, and so have no inverse
_FAR = 1e12  # times the lowest eigenvalues: beyond it, one stands for a function without mass
_SECTOR_MARGIN = 1.5  # for the preconditioner, which stands in for the Hermitian part's inverse
_REAL = 1e-7  # an imaginary part below this share is the round-off of a multiple real eigenvalue
_DENSE_COPIES = 6  # of a matrix, that LAPACK works on


class Transform(NamedTuple):
    """N x = θ B x, whose most wanted θ have the greatest real part, or else the greatest size.

    With a ``shift`` σ, N is M and B is A − σM. Without one, N is ``sign`` × A + ``offset`` × M, and
    B is M.
    """

    distance: Callable[[Array], Array]  # of eigenvalues: the lower, the more wanted
    by_size: bool
    shift: Any = None
    sign: int = 1
    offset: float = 0.0
    is_definite: bool = True  # whether B is
    # All eigenvalues lie to the right of the shift, at angles whose cosine is at least this.
    cosine: float | None = None

    def matrices(self, A: Any, M: Any, add: Callable[..., Any]) -> tuple[Any, Any]:
        """N and B, given A and M, and a way to ``add`` pairs of a factor and a matrix."""
        if self.shift is None:
            return add((self.sign, A), (self.offset, M)), M
        return M, add((1, A), (-self.shift, M))

    def values(self, thetas: Array) -> Array:
        """The eigenvalues λ that some θ stand for."""
        if self.shift is None:
            return self.sign * (thetas - self.offset)
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.shift + 1 / thetas, nan=np.inf, posinf=np.inf)

    def least_distance(self, values: Array) -> float:
        """A bound on the distance of all eigenvalues that come after these in the order of θ."""
        if self.cosine:
            values = self.shift + self.cosine * abs(values - self.shift)
        return self.distance(values).min()


def choose_transform(pencil: Pencil, which: str, target: complex | None) -> Transform:
    """The transformation for SLEPc's ``which``, or for the eigenvalues nearest to a ``target``."""
    if target is not None:
        shift = target - _NUDGE * (abs(target) + pencil.unit)
        return Transform(lambda values: abs(values - target), True, shift, is_definite=False)
    if not pencil.mass_is_definite:
        if which != "SMALLEST_REAL":
            raise ValueError(
                "m is not definite, so the eigenvalues have no largest. Set eps_target."
            )
        least = _NUDGE * pencil.unit * bool(pencil.system.modes().count)  # since 0 is not positive

        def distance(values: Array) -> Array:
            is_wanted = (values.real > least) & (abs(values) < _FAR * pencil.unit)
            return np.where(is_wanted, values.real, np.inf)

        return Transform(distance, False, 100 * least, is_definite=False)
    if which == "LARGEST_MAGNITUDE":
        return Transform(lambda values: -abs(values), True)
    if which == "LARGEST_REAL" or pencil.is_compact():
        # The offset keeps a relative tolerance within reach of eigenvalues that are round-off.
        sign, x = 1 if which == "LARGEST_REAL" else -1, pencil.A.apply(pencil.noise()) * pencil.free
        x = x / (pencil.largest(x) or 1)
        pencil.unit = abs(pencil.dot(x, pencil.A.apply(x)) / pencil.dot(x, pencil.M.apply(x)))
        offset = _NUDGE * pencil.unit
        return Transform(lambda values: -sign * values.real, False, None, sign, offset)
    shift, cosine = pencil.lower_bound(), 1.0
    if not pencil.is_hermitian:
        skew = pencil.hermitian_part(Sum((1, pencil.A), (-shift, pencil.M)), -1)
        cosine = 1 / math.hypot(1, _SECTOR_MARGIN * pencil.radius(skew, steps=10) + _REAL**0.5)

    def real_part(values: Array) -> Array:  # but a θ that is round-off stands for a large one
        return np.maximum(values.real, shift + cosine * abs(values - shift) / 10)

    return Transform(real_part, True, shift, cosine=cosine)


def solve_small(
    A: Array, M: Array, transform: Transform, is_hermitian: bool
) -> tuple[Array, Array]:
    """The eigenvalues and the eigenvectors of two arrays, the most wanted first."""
    N, B = transform.matrices(A, M, lambda *parts: sum(factor * X for factor, X in parts))
    values = None
    if is_hermitian and not np.imag(transform.shift or 0):
        with suppress(np.linalg.LinAlgError):  # which says that B is not definite
            thetas, vectors = scipy.linalg.eigh(N, B)
            values = transform.values(thetas)
    if values is None:
        thetas, vectors = np.linalg.eig(np.linalg.solve(B, N))
        values = transform.values(thetas)
        is_real = abs(thetas.imag) <= _REAL * abs(thetas)
        values = np.where(is_real, values.real, values)
        if not np.iscomplexobj(B):
            parts = np.where(thetas.imag < 0, vectors.imag, vectors.real)
            vectors = np.where(is_real, parts, vectors)
    order = np.lexsort([values.imag, transform.distance(values)])
    return values[order], vectors[:, order]


def solve_dense(pencil: Pencil, transform: Transform, n: int) -> Array:
    """A basis of the ``n`` most wanted eigenvectors, as rows, by LAPACK on the first rank."""
    comm, size, free = pencil.comm, pencil.size, pencil.free
    needed = _DENSE_COPIES * size**2 * np.dtype(PETSc.ScalarType).itemsize * (comm.rank == 0)
    what = f"Finding {n:,} of {size:,} eigenvalues"
    require_memory(comm, needed, what, "Ask for fewer, or use a coarser mesh.")
    is_free = concatenate(comm, free)
    rows: Any = [comm.gather(_free_rows(each, free, is_free)) for each in (pencil.A, pencil.M)]

    def solve() -> list[Array]:
        A, M = map(np.concatenate, rows)
        sizes = abs(M).sum(axis=1)
        if transform.shift is not None:
            sizes = abs(A).sum(axis=1) + abs(transform.shift) * sizes
        scales = np.where(sizes > 0, sizes, 1) ** -0.5
        A, M = scales[:, None] * A * scales, scales[:, None] * M * scales
        values, vectors = solve_small(A, M, transform, pencil.is_hermitian)
        distances = transform.distance(values)
        is_wanted = (distances <= distances[n - 1]) & (distances < np.inf)  # with both of a pair
        vectors = scales[:, None] * vectors[:, is_wanted]
        if not np.iscomplexobj(A + M) and not np.imag(transform.shift or 0):
            vectors = np.where(values[is_wanted].imag < 0, vectors.imag, vectors.real)
        return np.split(vectors, np.cumsum([len(part) for part in rows[0]])[:-1])

    own = comm.scatter(on_root(comm, solve))
    basis = np.zeros((own.shape[1], len(free)), own.dtype)
    basis[:, free] = own.T
    return basis


def _free_rows(operator: Operator, free: Array, is_free: Array) -> Array:
    """This rank's free rows of an operator, in all ranks' free columns."""
    if operator.comm.allreduce(operator.count_entries(), MPI.MAX) < np.inf:
        return operator.entries()[np.flatnonzero(free)][:, np.flatnonzero(is_free)].toarray()
    own = first_of_rank(operator.comm, len(free)) + np.arange(len(free))
    return np.transpose([operator.apply(1.0 * (own == j))[free] for j in np.flatnonzero(is_free)])


class Pairs(NamedTuple):
    """Eigenvalues, the most wanted first, and their vectors of unit mass, as rows."""

    values: Array
    vectors: Array
    residual: float  # the largest, in the energy


def project(pencil: Pencil, transform: Transform, basis: Array, n: int) -> Pairs:
    """The ``n`` most wanted pairs of the pencil on the space of some rows."""
    comm = pencil.comm
    if not len(basis):
        return Pairs(np.empty(0), basis, np.inf)
    images = [pencil.free * [each.apply(x) for x in basis] for each in (pencil.A, pencil.M)]
    A, M = (comm.allreduce(basis.conj() @ each.T) for each in images)
    values, mixing = comm.bcast(solve_small(A, M, transform, pencil.is_hermitian))
    is_wanted = (transform.distance(values) < np.inf) & (np.arange(len(values)) < n)
    values, mixing = values[is_wanted], mixing[:, is_wanted]
    gram = mixing.T.conj() @ M @ mixing
    mixing = mixing / np.sqrt(abs(gram.diagonal()))
    if pencil.is_hermitian and not values.imag.any() and (np.linalg.eigvalsh(gram) > 0).all():
        # This makes the functions of a multiple eigenvalue orthogonal too.
        lower = np.linalg.cholesky(mixing.T.conj() @ M @ mixing)
        mixing = mixing @ np.linalg.inv(lower).T.conj()
        values = np.sum(mixing.conj() * (A @ mixing), axis=0).real
    if not values.imag.any():
        values, mixing = values.real, mixing if np.iscomplexobj(basis) else mixing.real
    vectors, (Ax, Mx) = mixing.T @ basis, (mixing.T @ each for each in images)
    sizes = (abs(values) + pencil.unit)[:, None]
    masses = pencil.M.scale(1.0 * pencil.free)
    rows = pencil.A.scale(1.0 * pencil.free) + sizes * masses
    rests = Ax - values[:, None] * Mx
    errors = np.sum(abs(rests) ** 2 / np.where(rows > 0, rows, 1), axis=1)
    if transform.cosine == 1:  # the preconditioner then shows a smooth error too
        errors += [np.vdot(rest, pencil.smooth(rest)).real for rest in rests]
    # The second serves where m joins two fields, of which a function may have only one.
    squares = np.maximum(abs(vectors * Mx), abs(Mx) ** 2 / np.where(masses > 0, masses, np.inf))
    energies = sizes[:, 0] * np.sum(squares, axis=1)
    residuals = np.sqrt(abs(comm.allreduce(errors)) / comm.allreduce(energies))
    return Pairs(values, vectors, residuals.max(initial=0))
