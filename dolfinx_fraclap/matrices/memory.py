"""Refuse an allocation that would not fit, before the system kills the job for it."""

import os
import resource
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import psutil
from dolfinx import fem
from petsc4py import PETSc

from ..runtime.mpi.parallel import gather_on_node, together

# A control group's files for its limit and its use, and its entries for the file cache. The kernel
# drops both lists of that before it kills a job.
_CGROUP_V2 = ("memory.max", "memory.current", ("inactive_file", "active_file"))
_CGROUP_V1 = (
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)


class Limit(NamedTuple):
    """Memory that all ranks of a node with the same ``pool`` draw on."""

    pool: str
    free: float
    description: str


def require_memory(comm: MPI.Intracomm, size: float, what: str, remedy: str) -> None:
    """Raise MemoryError on all ranks unless each can allocate its ``size`` bytes."""
    usage = psutil.Process().memory_info()
    limits = list(_limits(usage, sum(gather_on_node(comm, usage.rss))))
    demands = gather_on_node(comm, (size, {limit.pool for limit in limits}))
    with together(comm):
        for limit in limits:
            sizes = [demand for demand, pools in demands if limit.pool in pools]
            if sum(sizes) > limit.free:
                raise MemoryError(
                    f"{what} needs {sum(sizes) / 1e9:.3g} GB of memory for {len(sizes)} rank(s), "
                    f"but only {max(limit.free, 0) / 1e9:.3g} GB is free {limit.description}. "
                    f"{remedy}"
                )


def require_indices(count: int, need: str, remedy: str) -> None:
    """Refuse a ``count`` that PETSc's integers cannot hold, and say what has that ``need``."""
    integer = np.iinfo(PETSc.IntType)
    if count > integer.max:
        raise MemoryError(
            f"{need}, and this PETSc's {integer.bits}-bit indices end at {integer.max:,}. {remedy}"
        )


def require_dof_indices(spaces: Sequence[fem.FunctionSpace]) -> None:
    """Refuse spaces that together have more dofs than PETSc can number."""
    count = sum(V.dofmap.index_map.size_global * V.dofmap.index_map_bs for V in spaces)
    remedy = "Use a PETSc that was built --with-64-bit-indices."
    require_indices(count, f"The problem has {count:,} dofs", remedy)


def require_sparse_indices(matrix: PETSc.Mat, what: str, remedy: str) -> None:
    """Refuse a sparse copy of a dense matrix, or of a nest, that PETSc's integers cannot index."""
    entries = matrix.comm.tompi4py().allreduce(_count_entries(matrix), MPI.MAX)
    need = f"{what} needs a sparse matrix with {entries:,} entries on one rank"
    require_indices(entries, need, remedy)


def require_dense_indices(matrix: PETSc.Mat, what: str) -> None:
    """Refuse an operation in which PETSc would index a dense block with integers that overflow."""
    if matrix.getType().endswith("dense"):
        entries = int(np.diff(matrix.getOwnershipRanges()).max()) * matrix.getSize()[1]
        need = f"{what} needs to index {entries:,} entries of a dense matrix on one rank"
        require_indices(entries, need, 'Use more ranks, or kind="h2".')


def _count_entries(matrix: PETSc.Mat) -> int:
    """The number of entries that this rank has of a matrix."""
    if matrix.getType() == "nest":
        blocks = (matrix.getNestSubMatrix(i, j) for i, j in np.ndindex(matrix.getNestSize()))
        return sum(_count_entries(block) for block in blocks if block)
    if matrix.getType().endswith("dense"):
        return matrix.getLocalSize()[0] * matrix.getSize()[1]
    return int(matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])


def _limits(usage: Any, used_by_job: int) -> Iterator[Limit]:
    yield Limit("node", psutil.virtual_memory().available, "on their node")
    yield from cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    for kind, flag, used in (
        (resource.RLIMIT_AS, "-v", usage.vms),
        (resource.RLIMIT_DATA, "-d", getattr(usage, "data", 0)),
    ):
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Limit(f"process {os.getpid()}", size - used, f"under ulimit {flag}")
    # Slurm can enforce its limit by polling, with no control group.
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if mebibytes := per_node or per_cpu * cpus:
        yield Limit("slurm", mebibytes * 2**20 - used_by_job, "under the Slurm job's limit")


def cgroup_limits(membership: Path, mount: Path) -> Iterator[Limit]:
    """The limits of this process's control groups and their ancestors."""
    for line in membership.read_text().splitlines() if membership.exists() else []:
        controllers, name = line.split(":", 2)[1:]  # after the hierarchy's number
        if controllers and "memory" not in controllers.split(","):
            continue
        limit, usage, caches = _CGROUP_V1 if controllers else _CGROUP_V2
        group = Path(name.lstrip("/"))
        for folder in (mount / controllers / part for part in (group, *group.parents)):
            try:
                free = int((folder / limit).read_text()) - int((folder / usage).read_text())
            except (OSError, ValueError):  # not mounted here, or "max"
                continue
            stat = folder / "memory.stat"
            words = stat.read_text().split() if stat.exists() else []
            free += sum(int(words[words.index(name) + 1]) for name in caches if name in words)
            yield Limit(str(folder), free, "under the container's or job's limit")
