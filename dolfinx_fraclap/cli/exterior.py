"""The collar that ``--exterior`` needs round a mesh."""

import argparse

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from scipy.spatial import KDTree

from ..forms.constructors import check_tol
from ..meshes.boundary import Boundary
from ..meshes.entities import entities_of, vertex_points
from ..meshes.generate.collar_joining import add_collar
from ..meshes.mesh_data import MeshData
from ..runtime.arrays import Reals
from ..runtime.mpi.parallel import bounding_box, together
from .expression import Expression

_LEAST_ORDER = 0.1  # that an infinite collar allows for, where --s is no number
# To see whether the data stay constant, the boundary is scaled by these, and so many points are
# scattered round the mesh: half of them close by, and the others out to the last of these.
_OUTWARD = (1.01, 1.3, 3, 30, 1e4)
_SCATTERED = 2**16


def with_collar(args: argparse.Namespace, data: MeshData, horizon: float) -> MeshData:
    """The mesh, with a collar unless the data are constant on its boundary and beyond."""
    if args.exterior is None or (g := Expression("--exterior", args.exterior)).is_constant:
        return data
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    g.place(data)
    tol, points = check_tol(args.tol, dim, horizon), vertex_points(data.mesh)
    centre = np.mean(bounding_box(comm, points), axis=0)
    outside = points[np.unique(entities_of(data.mesh, dim, 0)[~data.inside()])]
    spokes = points[Boundary(data.mesh, None).has_vertex] - centre
    beyond = centre + spokes
    if not comm.allreduce(len(outside)):  # else a file's own collar says how far the data vary
        scaled = [centre + factor * spokes for factor in _OUTWARD]
        beyond = np.concatenate([beyond, *scaled, _scatter_outside(data.mesh, points)])
    with together(comm):
        values = g(np.pad(np.concatenate([beyond, outside]), ((0, 0), (0, 3 - dim))).T)
    (least,), (greatest,) = bounding_box(comm, values[: len(beyond), None])
    if greatest - least <= tol * comm.allreduce(abs(values).max(initial=0), MPI.MAX):
        return data
    s = args.s if isinstance(args.s, float) else _LEAST_ORDER
    # With room for data that grow, up to half as quickly as the integral allows.
    return add_collar(data, None, horizon, s / 2, tol)


def _scatter_outside(msh: mesh.Mesh, vertices: Reals) -> Reals:
    """Points that are at least a cell away from the mesh, also in its holes and notches."""
    comm, dim = msh.comm, msh.topology.dim
    low, high = bounding_box(comm, vertices)
    numbers = np.random.default_rng(0).uniform(-1, 1, (_SCATTERED, dim + 1))
    sizes = (high - low).max() * _OUTWARD[-1] ** np.maximum(numbers[:, :1], 0)
    points = (low + high) / 2 + sizes * numbers[:, 1:]
    sides = np.ptp(vertices[entities_of(msh, dim, 0)], axis=1)
    widest = comm.allreduce(np.linalg.norm(sides, axis=1).max(initial=0), MPI.MAX)
    distances = KDTree(vertices).query(points, distance_upper_bound=widest)[0]
    comm.Allreduce(MPI.IN_PLACE, distances, MPI.MIN)
    return points[np.isinf(distances)]
