"""White noise, as its projection onto the polynomials of each cell.

Each random number follows from the seed and from where its cell and its node lie. So neither the
partition nor any numbering changes it.
"""

from numbers import Integral
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from scipy.special import ndtri

from ..operators.local_matrices import assemble_cell_masses
from ..operators.spaces import locate_nodes
from ..runtime.arrays import Array, mix_bits
from .expressions import flatten
from .sources import find_test_function

_SHARE_STEPS = 2**20  # a corner's share in a node is rounded to so many steps, far above round-off


def white_noise(V: Any, seed: int) -> ufl.Form:
    """A linear form for Gaussian white noise: its vector has the mass matrix as its covariance.

    It is a plain UFL form, for any element. The same seed gives the same noise on any number of
    ranks, and different seeds give independent ones. Call it on all ranks.

    Args:
        V: The space. For a part of a mixed space, pass that part's test function in its place.
        seed: A whole number, 0 or more.

    Example:
        The integral of the noise over (−1, 1) has the variance 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.5), ("Lagrange", 1))
        >>> totals = [fl.assemble_vector(fl.white_noise(V, seed)).sum() for seed in range(100)]
        >>> print(f"{np.var(totals):.0f}")
        2
    """
    noise = Noise(V)
    noise.draw(seed)
    return noise.form


class Noise:
    """The ``form`` of white noise, which follows the last `draw`.

    V is a space, or any expression that is linear in a test function. The covariance is the
    integral over ``dx`` of that expression's square.
    """

    def __init__(self, V: Any, dx: ufl.Measure = ufl.dx) -> None:
        v, msh, degree = find_test_function(V)
        test = flatten(v)
        element = basix.ufl.element("DG", msh.basix_cell(), degree)
        Q = fem.functionspace(msh, element)
        values, vectors = np.linalg.eigh(assemble_cell_masses(Q, dx))
        # The symmetric root does not depend on the order of a cell's nodes.
        self._roots = vectors / np.sqrt(values[:, None]) @ vectors.swapaxes(1, 2)
        names = _name_nodes(Q)
        self._names = mix_bits(names[:, :, None] + np.arange(len(test), dtype=np.uint64))
        blocked = basix.ufl.blocked_element(element, test.ufl_shape)
        self._density = fem.Function(fem.functionspace(msh, blocked))
        self.form = ufl.inner(self._density, test) * dx

    def draw(self, seed: int) -> None:
        """Take the noise of a seed."""
        if not isinstance(seed, Integral) or seed < 0:
            raise ValueError(f"seed must be a whole number, 0 or more, got {seed!r}.")
        bits = mix_bits(self._names ^ np.random.SeedSequence(seed).generate_state(1, np.uint64))
        normals = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
        dofs = self._density.function_space.dofmap.list[: len(normals)]
        self._density.x.array.reshape(-1, normals.shape[2])[dofs] = self._roots @ normals
        self._density.x.scatter_forward()


def _name_nodes(Q: fem.FunctionSpace) -> Array:
    """Bits for each node of the owned cells, from the cell's corners and their shares in it."""
    shares, corners = locate_nodes(Q.mesh, Q.ufl_element())
    names = np.zeros(corners.shape[:2], np.uint64)
    for coordinate in np.moveaxis(corners + np.float64(0), 2, 0):  # which turns −0 into 0
        names = mix_bits(names ^ coordinate.view(np.uint64))
    steps = np.rint(_SHARE_STEPS * (1 + shares)).astype(np.uint64)
    return mix_bits(names[:, None, :] ^ mix_bits(steps)).sum(axis=2)
