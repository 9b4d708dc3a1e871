"""Importing the package, and its compiled code."""

import platform
import re

import numba
import numpy as np
import pytest

from dolfinx_fraclap.integration.pairs import any_pair
from dolfinx_fraclap.integration.pairs.kernel_sums import SUMS, locate_shared, sum_kernel
from dolfinx_fraclap.integration.radial.table import tabulate
from dolfinx_fraclap.runtime.records import create_record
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
    assert [len(types[0][0]) for types in any_pair.integrate_pairs.signatures].count(
        2
    ) == 1  # in 2D
    words = ["-m", "dolfinx_fraclap", "solve", "disc", "--s", "0.3", "--h", "0.2", "--tol", "1e-7"]
    log = run_python(*words, env={"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert "data loaded" in log and "data saved" not in log


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_inner_loop_is_vectorised_and_sums_the_kernel():
    @numba.njit
    def kernel_sum(sums, curve, y):
        along, axes = load(y, (0,)), (0, 1)
        locate_shared(axes, curve, 0.0, sums.x, len(y), (along, along), sums.located)
        return total(sum_kernel(axes, curve, sums.located, len(y), sums.wx, along, sums.over_y)[0])

    sums, y = create_record(SUMS), np.arange(1.0, 9)
    sums["wx"] = 1 / 8
    curve = tabulate([[lambda r: r**-3]], 1.0, 20.0, 1e-9).kernel()
    assert kernel_sum(sums, curve, y) == pytest.approx(sum((2 * y**2) ** -1.5), rel=1e-9)
    code = kernel_sum.inspect_asm(kernel_sum.signatures[0])
    assert re.search(r"(mul|fmadd\d+)pd", code) and not re.search(r"(mul|fmadd\d+)sd", code)
