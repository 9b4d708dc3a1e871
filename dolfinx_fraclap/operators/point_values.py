"""∫ (u(x) − u(y)) γ dy at single points, as a sum over facets.

The kernel is the Laplacian of its `Potential` G, and the Laplacian of a P1 function lives on the
facets. So by Green's formula, each facet adds ∫ G times the sum of u's outward slopes in its cells.
With no exterior, each facet of the boundary also adds −∫ (u(x) − u(y)) (y − x)·n κ.
Each rank sums its own facets for all points.
"""

from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from ..integration.integral import Integral
from ..integration.points.close import find_origin, integrate_close, integrate_through
from ..integration.points.potential import Potential
from ..integration.points.tree import FacetTree
from ..integration.radial.table import Curve, tabulate
from ..integration.simplices import Region, create_facets, hat_gradients
from ..runtime.arrays import Indices, Mask, Reals, group_rows
from ..runtime.mpi.exchange import Exchange
from ..runtime.mpi.parallel import bounding_box, together

_ROUND_OFF = 16 * np.finfo(float).eps  # of a coordinate or a value, relative to the greatest
_TABLE_SHARE = 1e-4  # of a rule's error. For a distant point the facets' terms nearly cancel.
_LEAST_TABLE_ERROR = 1e-14


class PointSums:
    """The operator of an ``integral`` at some ``points``, from each rank's ``region`` of the mesh.

    The function ``u`` is given as (cell, corner, component).
    """

    def __init__(
        self, comm: MPI.Comm, region: Region, integral: Integral, u: Reals, points: Reals
    ) -> None:
        self._comm, self._region, self._u, self._points = comm, region, u, points
        cells, self._dim = region.cells, points.shape[1]
        box = np.array(bounding_box(comm, cells.corners.reshape(-1, self._dim)))
        self._slack = _ROUND_OFF * abs(box).max()
        farthest = np.linalg.norm(abs(np.vstack([points, box])[:, None] - box).max(axis=1), axis=1)
        smallest = comm.allreduce(cells.radius.min(initial=np.inf), MPI.MIN)
        with together(comm):
            ends = self._slack / 8, 1.02 * farthest.max()  # since a flat box is made thicker
            self._potential = Potential(integral, self._dim, ends, smallest)
        self._is_finite = integral.kernel.singularity_in(self._dim) < self._dim + 1

    def _tabulate(self, function: Any) -> Curve:
        error = max(_TABLE_SHARE * self._potential.demand.error, _LEAST_TABLE_ERROR)
        return tabulate([[function]], *self._potential.ends, error).kernel()

    def _find_bends(self) -> tuple[Reals, Reals, Mask]:
        """The facets' corners, u's bend on each times its measure, and whether that is not zero."""
        cells, size = self._region.cells, self._dim + 1
        gradients = hat_gradients(cells.corners)
        couplings = -self._dim * cells.volume[:, None, None] * gradients @ gradients.swapaxes(1, 2)
        # The round-off of u's values, and that which the coordinates' own has left in them.
        slopes = np.linalg.norm(gradients.swapaxes(1, 2) @ self._u, axis=1)
        doubts = _ROUND_OFF * abs(self._u) + self._slack * slopes[:, None]
        bends = np.dstack([couplings @ self._u, abs(couplings) @ doubts]).reshape(
            -1, 2 * self._u.shape[2]
        )
        others = (np.arange(size)[:, None] + np.arange(1, size)) % size
        labels = np.sort(cells.labels[:, others].reshape(-1, self._dim), axis=1)
        corners = cells.corners[:, others].reshape(-1, self._dim, self._dim)
        # A facet's two cells meet on one rank. It gets a run of vertices, which mostly lie close.
        count = self._comm.allreduce(labels.max(initial=0), MPI.MAX) + 1
        to_homes = Exchange(self._comm, labels[:, 0] * self._comm.size // count)
        labels, corners, bends = map(to_homes.send, (labels, corners, bends))
        order, first = group_rows(labels)
        bends, doubts = np.hsplit(np.add.reduceat(bends[order], first) if len(first) else bends, 2)
        return corners[order[first]], bends, (abs(bends) > doubts).any(axis=1)

    def sum_bends(self) -> tuple[Reals, Mask]:
        """The sum over all facets as (point, component), and the points where it is infinite."""
        (corners, bends, is_kink), points, potential = (
            self._find_bends(),
            self._points,
            self._potential,
        )
        sums, is_infinite = np.zeros((len(points), bends.shape[1])), np.zeros(len(points), np.bool_)
        with together(self._comm):
            densities = np.repeat(bends[:, None], self._dim, axis=1)
            for point, facet in self._sum_far(corners, densities, potential, sums):
                seen = corners[facet] - points[point, None]
                is_on, hats = find_origin(seen, self._slack)
                means = np.zeros(len(point))
                means[~is_on] = integrate_close(seen[~is_on], potential, potential.demand).sum(
                    axis=1
                )
                if self._is_finite:
                    means[is_on] = integrate_through(seen[is_on], hats[is_on], potential)
                else:
                    is_infinite[point[is_on & is_kink[facet]]] = True
                np.add.at(sums, point, means[:, None] * bends[facet])
        return self._comm.allreduce(sums), self._comm.allreduce(is_infinite, np.logical_or)

    def sum_boundary(self, at_points: Reals) -> Reals:
        """The further sum over the boundary, given u at the points as (point, component)."""
        region, points, size = self._region, self._points, self._dim + 1
        facets, tail = create_facets(region.cells, region.faces_out), self._potential.tail
        opposite = np.flatnonzero(region.faces_out) % size
        u = self._u[facets.cell[:, None], (opposite[:, None] + np.arange(1, size)) % size]
        # Both u(x) − u(y) and (y − x)·n are sums of products of a function of x and one of y.
        origin = points.mean(axis=0)
        heights = np.column_stack(
            [np.einsum("fk,fk->f", facets.corners[:, 0] - origin, facets.normal), facets.normal]
        )
        of_y = np.dstack([np.ones(u.shape[:2]), u])[:, :, :, None] * heights[:, None, None]
        far = np.zeros((len(points), (u.shape[2] + 1) * size))
        sums = np.zeros_like(at_points)
        with together(self._comm):
            densities = of_y.reshape(*u.shape[:2], far.shape[1])
            for point, facet in self._sum_far(facets.corners, densities, tail, far):
                seen = facets.corners[facet] - points[point, None]
                is_off = ~find_origin(seen, self._slack)[0]
                point, facet, seen = point[is_off], facet[is_off], seen[is_off]
                means = integrate_close(seen, tail, self._potential.demand)
                means *= np.einsum("pk,pk->p", seen[:, 0], facets.normal[facet])[:, None]
                np.add.at(
                    sums, point, np.einsum("pi,pim->pm", means, u[facet] - at_points[point, None])
                )
        of_x = np.column_stack([np.ones(len(points)), origin - points])
        far = np.einsum("pmk,pk->pm", far.reshape(len(points), -1, size), of_x)
        return self._comm.allreduce(sums + far[:, 1:] - at_points * far[:, :1])

    def _sum_far(
        self, corners: Reals, densities: Reals, function: Any, sums: Reals
    ) -> Iterator[tuple[Indices, Indices]]:
        if len(corners):
            tree = FacetTree(corners, densities, self._potential.demand, self._slack)
            yield from tree.sum_far(self._tabulate(function), self._points, sums)
