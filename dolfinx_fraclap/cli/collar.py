"""The collar that the command adds for exterior data, refined to those data."""

import argparse
import math
import warnings
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import mesh
from scipy.spatial import KDTree

from ..adaptivity.settings import SETTINGS
from ..meshes.boundary import Boundary
from ..meshes.curves.boundaries import find_spheres, remember_spheres
from ..meshes.entities import entities_of, global_count, owned_count, vertex_points
from ..meshes.generate.collar import add_collar
from ..meshes.mesh_data import MeshData
from ..meshes.refine.bisection import bisect, without_chords
from ..runtime.arrays import Reals
from ..runtime.mpi.parallel import bounding_box, together
from .expression import Expression
from .kernel import choose_tol

_LEAST_ORDER = 0.1  # that an infinite collar allows for, where --s is no number
# To see whether the data stay constant, the boundary is scaled by these, and so many points are
# scattered round the mesh: half of them close by, and the others out to the last of these.
_OUTWARD = (1.01, 1.3, 3, 30, 1e4)
_SCATTERED = 2**16
_SAMPLES = 2**20  # of the data in the collar's cells
# The mean distance of the data from their interpolant, over their variation, both as Ω sees them.
# Along a jump most of that cancels, and about a fifth of it is left in u.
_MISFIT = 0.05
_ROUND_OFF = 1e-10  # of data that are constant
_MARKED = 0.1  # of the largest misfit of a cell, from which on one is halved
_MOST_NEW_CELLS = 5000  # beyond doubling the mesh


def with_collar(args: argparse.Namespace, data: MeshData, horizon: float) -> MeshData:
    """The mesh, with a collar unless the data are constant on its boundary and beyond."""
    if args.exterior is None or (g := Expression("--exterior", args.exterior)).is_constant:
        return data
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    g.place(data)
    tol, points = choose_tol(args, dim), vertex_points(data.mesh)
    centre = np.mean(bounding_box(comm, points), axis=0)
    outside = points[np.unique(entities_of(data.mesh, dim, 0)[~data.inside()])]
    spokes = points[Boundary(data.mesh).has_vertex] - centre
    beyond = centre + spokes
    if not comm.allreduce(len(outside)):  # else a file's own collar says how far the data vary
        scaled = [centre + factor * spokes for factor in _OUTWARD]
        beyond = np.concatenate([beyond, *scaled, _scatter_outside(data.mesh, points)])
    with together(comm):
        values = g(np.pad(np.concatenate([beyond, outside]), ((0, 0), (0, 3 - dim))).T)
    (least,), (greatest,) = bounding_box(comm, values[: len(beyond), None])
    if greatest - least <= tol * comm.allreduce(abs(values).max(initial=0), MPI.MAX):
        return data
    tol = tol if args.accuracy is None else min(tol, SETTINGS[dim].tol_share * args.accuracy)
    # With room for data that grow, up to half as quickly as the integral allows.
    return add_collar(data, None, horizon, _least_order(args) / 2, tol)


def _least_order(args: argparse.Namespace) -> float:
    return args.s if isinstance(args.s, float) else _LEAST_ORDER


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


def refine_to_data(args: argparse.Namespace, data: MeshData, horizon: float) -> MeshData:
    """The mesh, with the cells of its collar halved where they miss the data that Ω feels."""
    g, comm, dim = Expression("--exterior", args.exterior), data.mesh.comm, data.mesh.topology.dim
    g.place(data)
    most_cells = 2 * global_count(data.mesh, dim) + _MOST_NEW_CELLS
    misfits = _measure_misfits(data, g, _least_order(args), horizon)
    if comm.allreduce(misfits.sum()) <= _MISFIT:
        return data
    spheres, data = find_spheres(data), without_chords(data).data
    while True:
        misfits = _measure_misfits(data, g, _least_order(args), horizon)
        if (total := comm.allreduce(misfits.sum())) <= _MISFIT:
            break
        if global_count(data.mesh, dim) > most_cells:
            warnings.warn(
                f"The collar misses --exterior by {total:.0%} of its variation, though it has been "
                "refined. Use --accuracy, which says how much that matters.",
                stacklevel=2,
            )
            break
        is_marked = misfits >= _MARKED * comm.allreduce(misfits.max(initial=0), MPI.MAX)
        data = bisect(data, spheres, is_marked.astype(np.int64)).data
    remember_spheres(data.mesh, [sphere.tag for sphere in spheres])
    return data


def _measure_misfits(data: MeshData, g: Expression, s: float, horizon: float) -> Reals:
    """Each owned cell's share of the distance between g and its interpolant, over g's variation."""
    msh = data.mesh
    comm, dim = msh.comm, msh.topology.dim
    corners = vertex_points(msh)[entities_of(msh, dim, 0)[: owned_count(msh, dim)]]
    is_collar = ~data.inside()[: len(corners)]
    box, corners = bounding_box(comm, corners[~is_collar].reshape(-1, dim)), corners[is_collar]
    each = _SAMPLES / max(comm.allreduce(len(corners)), 1)
    degree = max(int((math.factorial(dim) * each) ** (1 / dim)) - dim, 3)
    lattice = basix.create_lattice(msh.basix_cell(), degree, basix.LatticeType.equispaced, True)
    hats = np.concatenate([np.eye(dim + 1), np.column_stack([1 - lattice.sum(axis=1), lattice])])
    points = np.pad(hats @ corners, ((0, 0), (0, 0), (0, 3 - dim)))
    with together(comm):
        values = g(points.reshape(-1, 3).T).reshape(len(corners), len(hats))
    chances = _chances_of_landing(corners, box, s, horizon)
    chances /= comm.allreduce(chances.sum()) or 1
    typical = comm.allreduce(chances @ values.mean(axis=1))
    variation = comm.allreduce(chances @ abs(values - typical).mean(axis=1))
    variation = max(variation, _ROUND_OFF * abs(typical)) or 1
    misfits = np.zeros(len(is_collar))
    misfits[is_collar] = chances * abs(values - values[:, : dim + 1] @ hats.T).mean(axis=1)
    return misfits / variation


def _chances_of_landing(corners: Reals, box: Any, s: float, horizon: float) -> Reals:
    """About the Poisson kernel's integral over each cell, for a domain that fills a ``box``."""
    (low, high), dim = box, corners.shape[2]
    width, middles = (high - low).max(), corners.mean(axis=1)
    sizes = np.ptp(corners, axis=1).max(axis=1, initial=0) / width
    gaps = np.linalg.norm(middles - np.clip(middles, low, high), axis=1) / width
    volumes = abs(np.linalg.det((corners[:, 1:] - corners[:, :1]) / width))
    chances = volumes * np.maximum(gaps, sizes / 2) ** -s * (1 + gaps) ** (-dim - s)
    return chances * (gaps - sizes < horizon / width)
