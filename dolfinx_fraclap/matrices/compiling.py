"""Fill the cache of compiled code, by assembling a mesh of four cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..distribution.spread_mesh import spread_mesh
from ..distribution.surface import create_region, find_surface
from ..distribution.workload import Request, Workload
from ..integration.budget import budget_of
from ..integration.integral import NO_BOND, Integral
from ..integration.radial.precision import may_be_single
from ..kernels import Fractional
from ..runtime.jit import cache, require_compiler
from ..runtime.jit.compile_time import announce_compiling, counted_as_compiling
from ..runtime.jit.helpers import rehearsing
from ..runtime.mpi.parallel import count_cores, gather_on_node, together
from ..runtime.progress import show_progress, working

_MOST_HELPERS = 4  # beyond which the longest function alone sets the time
_HORIZON = 200.0  # in cells, which leaves room for a far block within it


class Variant(NamedTuple):
    """What decides which code an assembly runs."""

    kind: str
    dim: int
    has_horizon: bool
    is_single: bool


def variant_of(kind: str, dim: int, integral: Integral) -> Variant:
    """The variant that an integral runs in this format, on a mesh of ordinary scales."""
    return Variant(kind, dim, integral.has_horizon, may_be_single(integral, dim))


def fill_cache(comm: MPI.Intracomm, variant: Variant, create: Callable[..., Any]) -> None:
    """Compile what a format's ``create`` runs, unless it is in the cache.

    Rank 0 does it, and then one rank of each node that does not see its result.
    """
    with together(comm):
        require_compiler()
    name = f"{variant} {np.dtype(PETSc.ScalarType)}"
    for on_each_node in (False, True):
        if comm.allreduce(cache.is_complete(name), MPI.LAND):
            return
        if on_each_node:
            announce_compiling()
        leader = gather_on_node(comm, comm.rank)[0] if on_each_node else 0
        with counted_as_compiling(), together(comm, patient=True):
            if comm.rank == leader and not cache.is_complete(name):
                with working("compiling"), cache.compiling(name) as needed, show_progress(False):
                    if needed:
                        _compile(_request_four_cells(variant), create)


def _compile(request: Request, create: Callable[..., Any]) -> None:
    ones = np.ones(request.vertices.owned)
    if helpers := min(count_cores() - 1, _MOST_HELPERS):
        region, _, integral = request
        budget = budget_of(integral, len(region.cells.axes))
        with rehearsing(helpers):
            # Listed pairs lead straight to the functions that take longest to compile.
            list(Workload(MPI.COMM_SELF, region, integral, budget).stiffness.near_pairs())
            create(request, ones == 0, None)[0].apply(ones)
    create(request, ones == 0, None)[0].apply(ones)


def _request_four_cells(variant: Variant) -> Request:
    dim = variant.dim
    simplex = np.concatenate([np.zeros((1, dim)), np.eye(dim)])
    # The second is so close to the first that in 3D they are halved. The third is far from it, and
    # the horizon cuts the fourth.
    at_horizon = simplex - _HORIZON * np.eye(dim)[0]
    points = np.concatenate([simplex, 2.05 / dim - simplex, simplex + _HORIZON / 4, at_horizon])
    mesh = spread_mesh(MPI.COMM_SELF, points, np.arange(len(points)).reshape(4, -1))
    kernel = Fractional(0.5, _HORIZON if variant.has_horizon else np.inf)
    # A bond is the cheap way to double precision.
    integral = Integral(kernel, 1e-2, bonds=(NO_BOND if variant.is_single else (0, 0),))
    return Request(create_region(mesh, find_surface(mesh)), mesh.vertices, integral)
