"""Importing the package, and its compiled code."""

import platform
import re

import numba
import numpy as np
import pytest

from dolfinx_fraclap.integration.pairs import any_pair as close
from dolfinx_fraclap.integration.pairs.kernel_sums import interact
from dolfinx_fraclap.integration.quadrature.rules import create_workspace
from dolfinx_fraclap.integration.radial.table import tabulate
from dolfinx_fraclap.runtime.simd import load, total

from . import sample_meshes
from .support import run_python, stiffness


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("import sys; sys.modules['dolfinx'] = None", "needs DOLFINx 0.9"),
        ("from mpi4py import MPI; import dolfinx; dolfinx.__version__ = '0.8.0'", "found 0.8.0"),
    ],
)
def test_import_says_how_to_get_dolfinx(setup, message):
    error = run_python("-c", f"{setup}; import dolfinx_fraclap").stderr
    assert message in error and "conda install" in error


def test_one_compilation_serves_every_s_and_tol_and_later_processes():
    for s, tol in ((0.1, 1e-2), (0.9, 1e-10)):
        stiffness(*sample_meshes.disc(0.3), s, tol=tol)
    assert [len(types[0][0]) for types in close.integrate_close.signatures].count(2) == 1  # in 2D
    words = ["-m", "dolfinx_fraclap", "solve", "disc", "--s", "0.3", "--h", "0.2", "--tol", "1e-7"]
    log = run_python(*words, env={"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert "data loaded" in log and "data saved" not in log


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_inner_loop_is_vectorised_and_sums_the_kernel():
    @numba.njit
    def kernel_sum(workspace, table, y):
        work, along = workspace[0], load(y, (0,))
        x = (work.x, work.wx, work.over_y)
        return total(interact((0, 1), work, table, 0, x, len(y), (along, along), along)[0])

    workspace, y = create_workspace(2, (1, 1, 1)), np.arange(1.0, 9)
    workspace["wx"] = 1 / 8
    table = tabulate([lambda r: r**-3], 1.0, 20.0, 1e-9)
    assert kernel_sum(workspace, table, y) == pytest.approx(sum((2 * y**2) ** -1.5), rel=1e-9)
    code = kernel_sum.inspect_asm(kernel_sum.signatures[0])
    assert re.search(r"(mul|fmadd\d+)pd", code) and not re.search(r"(mul|fmadd\d+)sd", code)
