"""Importing the package, and its compiled code."""

import platform
import re

import numba
import numpy as np
import pytest

from dolfinx_fraclap.integration.pairs.kernel_sums import WEIGHTED, sum_kernel, sums_type
from dolfinx_fraclap.integration.pairs.regular import integrate_regular
from dolfinx_fraclap.integration.radial.precision import Precision
from dolfinx_fraclap.integration.radial.table import tabulate
from dolfinx_fraclap.runtime.jit.records import create_record

from .. import sample_meshes
from ..support import run_python, stiffness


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


def test_one_compilation_for_each_precision_serves_every_s_and_tol_and_later_processes():
    for s, tol in ((0.1, 1e-2), (0.3, 1e-5), (0.6, 1e-7), (0.9, 1e-10)):
        stiffness(*sample_meshes.disc(0.3), s, tol=tol)
    dims = [len(types[0][0]) for types in integrate_regular.dispatcher.signatures]
    assert dims.count(2) == 2
    words = ["-m", "dolfinx_fraclap", "solve", "disc", "--s", "0.3", "--h", "0.2", "--tol", "1e-7"]
    log = run_python(*words, env={"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert "data loaded" in log and "data saved" not in log


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("number", "letter", "error"), [(np.single, "s", 3e-6), (np.double, "d", 1e-9)]
)
def test_inner_loop_is_vectorised_and_sums_the_kernel(number, letter, error):
    @numba.njit
    def kernel_sum(curve, points, sums):
        sum_kernel((0, 1), curve, points, points[:1], sums.y[:], sums)

    _, table, units = Precision(number, 1.0, 20.0, 9).scale(
        tabulate([[lambda r: r**-3]], 1.0, 20.0, 1e-9)
    )
    sums, y, points = (
        create_record(sums_type(number)),
        np.arange(1.0, 9),
        np.zeros((4, 3, 4), number),
    )
    sums["y"][0], points[:, WEIGHTED, 0] = y * units.per_length, 1 / 4
    kernel_sum(table.kernel(), points, sums)
    assert units.value * sums["over_x"][0].astype(float) == pytest.approx(
        (2 * y**2) ** -1.5, rel=error
    )
    code = kernel_sum.inspect_asm(kernel_sum.signatures[0])
    assert re.search(rf"(mul|fmadd\d+)p{letter}", code) and not re.search(
        r"(mul|fmadd\d+)s[sd]", code
    )
