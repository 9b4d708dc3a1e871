"""What the tests share. All of it works on any number of ranks."""

import json
import os
import shutil
import subprocess
import sys
from math import gamma, pi
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc
from scipy.spatial import KDTree

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.meshes.partition import create_mesh, divide_evenly, keep_in_place
from dolfinx_fraclap.operators.spaces import mesh_of
from dolfinx_fraclap.runtime import compat

PETSc.Log.begin()
COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
# A copy, without what MPI adds to this process's environment, and with leave for Open MPI to run.
ENVIRONMENT = dict(os.environ) | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # MPICH's ranks would spin while they wait, and there may be more of them than cores.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "128",
}


def launcher(ranks):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []


def run_python(*arguments, ranks=1, cwd=ROOT, env=None, timeout=900, prefix=()):
    """Run Python in a process of its own. A hang ends in TimeoutExpired."""
    return subprocess.run(
        [*prefix, *launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def p1(msh):
    return fem.functionspace(msh, ("Lagrange", 1))


def arguments(V):
    return ufl.TrialFunction(V), ufl.TestFunction(V)


def space(points, cells, comm=COMM, degree=1):
    cell_type = ("interval", "triangle", "tetrahedron")[cells.shape[1] - 2 if degree == 1 else 1]
    element = basix.ufl.element("Lagrange", cell_type, degree, shape=(points.shape[1],))
    mine = slice(None) if comm.rank == 0 else slice(0)
    cells = np.ascontiguousarray(cells[mine], np.int64)
    domain, no_ghosts = ufl.Mesh(element), mesh.GhostMode.none
    return p1(compat.create_mesh(comm, points[mine], cells, domain, divide_evenly, no_ghosts))


def partitioned(points, cells, owners):
    """A mesh in which each cell is on the rank that ``owners`` gives."""
    own = cells[owners == COMM.rank]
    return create_mesh(COMM, points[: len(points) * (COMM.rank == 0)], own, keep_in_place, False)


def disc_space(h):
    return p1(fl.create_disc(COMM, h))


def gather(V, owned):
    return np.concatenate(V.mesh.comm.allgather(np.asarray(owned)))


def gather_mesh(V):
    """The points and the cells of all ranks, on every rank."""
    vertices, points, cells = mesh_of(V)
    return gather(V, points[: vertices.owned]), gather(V, vertices.numbers[cells])


def coordinates(V):
    return gather(
        V, V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local, : V.mesh.geometry.dim]
    )


def values(u):
    V = u.function_space
    return gather(V, u.x.array[: V.dofmap.index_map.size_local * V.dofmap.index_map_bs])


def entries(A):
    """A matrix as an array, on every rank."""
    if not A.getType().endswith("dense"):
        (x, y), columns = A.createVecs(), []
        for j in range(x.getSize()):
            x.array[:] = np.arange(*x.getOwnershipRange()) == j
            A.mult(x, y)
            columns.append(y.array.copy())
        return np.concatenate(A.comm.tompi4py().allgather(np.transpose(columns)))
    return np.concatenate(A.comm.tompi4py().allgather(np.array(A.getDenseArray(readonly=True))))


def matrix_of(make_form, points, cells, comm=COMM, kind="dense"):
    """The assembled matrix of make_form(u, v), in the order of ``points``."""
    V = space(points, cells, comm)
    K = entries(fl.assemble_matrix(make_form(*arguments(V)), kind=kind))
    dofs = KDTree(coordinates(V)).query(points)[1]
    return K.real[np.ix_(dofs, dofs)]


def stiffness(points, cells, s, comm=COMM, kind="dense", **options):
    return matrix_of(
        lambda u, v: fl.fractional_laplacian(u, v, s, **options), points, cells, comm, kind
    )


def integrate(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form))).real


def figures(capfd, *words):
    assert main([*map(str, words), "--json"]) == 0
    output = capfd.readouterr().out
    assert (output == "") == (COMM.rank > 0)
    return COMM.bcast(json.loads(output) if output else None)


def integrations():
    """How many times element pairs have been integrated, as PETSc's log counts it."""
    return PETSc.Log.Event("FracIntegrate").getPerfInfo()["count"]


def disc_energy(s):
    """∫u for (−Δ)^s u = 1 on the unit disc."""
    return pi / ((1 + s) * 4**s * gamma(1 + s) ** 2)
