import shutil
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

from dolfinx_fraclap.runtime.jit.compile_time import announce_compiling

announce_compiling()  # now, and not among the lines that some test counts

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_runtest_logreport(report):
    """A failure on one of several ranks ends the job, or the others would wait for that rank."""
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(f"\n{report.nodeid} failed:\n{report.longreprtext}", file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def folder():
    """An empty folder that all ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
