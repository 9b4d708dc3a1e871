import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

from dolfinx_fraclap.runtime.jit.compile_time import announce_compiling

announce_compiling()  # now, and not among the lines that some test counts

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def folder():
    """An empty folder that all ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
