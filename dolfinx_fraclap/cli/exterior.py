"""The collar that ``--exterior`` needs round a mesh."""

import argparse

from mpi4py import MPI

import numpy as np

from ..forms.constructors import check_tol
from ..meshes.boundary import Boundary
from ..meshes.entities import entities_of, vertex_points
from ..meshes.mesh_data import MeshData
from ..meshes.surrounding import add_collar
from ..runtime.parallel import bounding_box, together
from .expression import Expression

_LEAST_ORDER = 0.1  # that an infinite collar allows for, where --s is no number
_OUTWARD = (
    1.01,
    1.3,
    3,
    30,
    1e4,
)  # the boundary is scaled by these, to see if the data stay constant


def with_collar(args: argparse.Namespace, data: MeshData, horizon: float) -> MeshData:
    """The mesh, with a collar unless the data are constant on its boundary and beyond."""
    if args.exterior is None or (g := Expression("--exterior", args.exterior)).is_constant:
        return data
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    g.set_dimension(dim)
    tol, points = check_tol(args.tol, dim, horizon), vertex_points(data.mesh)
    centre = np.mean(bounding_box(comm, points), axis=0)
    outside = points[np.unique(entities_of(data.mesh, dim, 0)[~data.inside()])]
    # A file's own cells outside the domain say how far the data vary.
    factors = (1,) if comm.allreduce(len(outside)) else (1, *_OUTWARD)
    spokes = points[Boundary(data.mesh, None).has_vertex] - centre
    beyond = np.concatenate([centre + factor * spokes for factor in factors])
    with together(comm):
        values = g(np.pad(np.concatenate([beyond, outside]), ((0, 0), (0, 3 - dim))).T)
    (least,), (greatest,) = bounding_box(comm, values[: len(beyond), None])
    if greatest - least <= tol * comm.allreduce(abs(values).max(initial=0), MPI.MAX):
        return data
    s = args.s if isinstance(args.s, float) else _LEAST_ORDER
    # With room for data that grow, up to half as quickly as the integral allows.
    return add_collar(data, None, horizon, s / 2, tol)
