"""The *probe*: the user's problem on a finer mesh, whose cells lie in the present ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ...assembly.layout import Layout, as_list
from ...assembly.statement import find_spaces
from ...meshes.entities import entities_of, owned_count, vertex_points
from ...meshes.mesh_data import MeshData
from ...meshes.refine.bisection import Refinement, halve_edges, without_chords
from ...problems.statement import Statement, sketching
from ...runtime import compat
from ...runtime.arrays import Array, Indices
from ..measures.cell_values import Polynomials, from_polynomials, list_nodes, to_polynomials
from ..settings import SETTINGS


class Probe:
    """The problem on the mesh of ``data``, with each owned cell's edges halved so many ``times``.

    Attributes:
        statement: The problem's forms.
        bcs: Its conditions.
        layout: Its spaces.
        parent: The owned cell in which each of the probe's cells, its *children*, lies.
        corners: Each child's barycentric coordinates there.
        shares: Each child's share of its parent's volume.
        count: The number of owned cells.
        coarseness: The largest share of a child, in each owned cell.
    """

    def __init__(
        self, create_problem: Callable[[MeshData], Any], data: MeshData, times: Indices
    ) -> None:
        comm, dim = data.mesh.comm, data.mesh.topology.dim
        refinement = without_chords(replace(data, _bends=None))  # which also drops the ghosts
        for step in range(comm.allreduce(int(times.max(initial=0)), MPI.MAX)):
            edges = entities_of(refinement.data.mesh, dim, 1)[times[refinement.ancestor] > step]
            refinement = refinement.then(halve_edges(refinement.data, edges))
        refinement = _grade(refinement, data, SETTINGS[dim].probe_grading)
        with sketching():
            problem = create_problem(refinement.data)
        self.statement: Statement = problem._statement
        self.bcs, (self.data, self.parent, self.corners) = problem.bcs, refinement
        if self.statement.F is None:
            self.layout = Layout(find_spaces(self.statement.a))
        else:
            self.layout = Layout([u.function_space for u in as_list(self.statement.u)])
        self.shares = abs(np.linalg.det(self.corners))
        shape, children = (
            (owned_count(data.mesh, dim), len(self.parent)),
            np.arange(len(self.parent)),
        )
        self._means = csr_array((self.shares, (self.parent, children)), shape)
        self.count = shape[0]
        self.coarseness = self.largest(self.shares)

    def mean(self, values: Array) -> Array:
        """The mean in each owned cell, of a value or a row of them for each child."""
        return self._means @ values

    def largest(self, values: Array) -> Array:
        """The largest in each owned cell, of a value for each child that is not negative."""
        result = np.zeros(self.count)
        np.maximum.at(result, self.parent, values)
        return result

    def refine(self, layout: Layout, x: Array) -> Array:
        """The probe's owned dofs of a function that has the dofs x in the coarser ``layout``."""
        dim, parts = self.corners.shape[1] - 1, []
        for part in to_polynomials(layout, x):
            points = list_nodes(dim, part.degree) @ self.corners
            values = part.evaluate(self.parent.repeat(points.shape[1]), points.reshape(-1, dim + 1))
            parts.append(
                Polynomials(part.degree, values.reshape(*points.shape[:2], values.shape[1]))
            )
        return from_polynomials(self.layout, parts)


def _grade(refinement: Refinement, data: MeshData, grading: float) -> Refinement:
    """Draw the probe's vertices toward the ends of their cells in ``data``, by this power."""
    if grading == 1:
        return refinement
    msh, dim = refinement.data.mesh, refinement.data.mesh.topology.dim
    corners = refinement.corners**grading
    corners /= corners.sum(axis=2, keepdims=True)
    parents = vertex_points(data.mesh)[entities_of(data.mesh, dim, 0)[refinement.ancestor]]
    msh.geometry.x[compat.geometry_dofmap(msh), :dim] = corners @ parents
    return refinement._replace(corners=corners)
