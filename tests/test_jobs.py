"""Running as a job: the cache, threads, PETSc's log, and ending together."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.runtime import cache

from . import sample_meshes
from .support import ENVIRONMENT, launcher, run_python, stiffness

SOLVE = ["-m", "dolfinx_fraclap", "solve", "disc", "--s", "0.5", "--h", "0.2"]
NO_THREAD_SETTINGS = {f"{name}_NUM_THREADS": "" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")}


def test_eight_ranks_on_a_cold_cache_compile_once(tmp_path):
    run = run_python(
        *SOLVE, ranks=8, env={"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("data saved") == len(list(tmp_path.rglob("*.nbc"))) > 0


def test_read_only_cache_is_used(tmp_path):
    stiffness(*sample_meshes.disc(0.5), 0.5)
    shared = tmp_path / "shared" / cache.directory().relative_to(cache.directory().parents[1])
    subprocess.run(["mkdir", "-p", shared.parent], check=True)
    subprocess.run(["cp", "-r", cache.directory(), shared], check=True)
    subprocess.run(["chmod", "-R", "a-w", tmp_path / "shared"], check=True)
    # Permissions do not bind root, unless it gives up that power.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []
    env = {
        "NUMBA_CACHE_DIR": str(tmp_path / "shared"),
        "NUMBA_DEBUG_CACHE": "1",
        "XDG_CACHE_HOME": str(tmp_path / "own"),
    }
    run = run_python(*SOLVE, ranks=2, env=env, prefix=prefix)
    assert run.returncode == 0, run.stderr
    assert f"data loaded from '{tmp_path}/own" in run.stdout and "data saved" not in run.stdout


@pytest.mark.parametrize("setting", ["", "2"])
def test_blas_threads_are_shared_unless_set(setting):
    program = """
from tests.support import *
from threadpoolctl import threadpool_info
def threads():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return max((pool["num_threads"] for pool in pools), default=1)
u, v = arguments(disc_space(0.4))
before, during = threads(), []
problem = fl.LinearProblem(fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx)
problem.solver.setMonitor(lambda *_: during.append(threads()))
problem.solve()
assert threads() == before
cores = os.sched_getaffinity(0)
share = max(1, len(cores) // sum(bool(cores & other) for other in COMM.allgather(cores)))
assert max(during) == (before if os.environ["OPENBLAS_NUM_THREADS"] else min(before, share))
"""
    run = run_python(
        "-c", program, ranks=2, env=NO_THREAD_SETTINGS | {"OPENBLAS_NUM_THREADS": setting}
    )
    assert run.returncode == 0, run.stderr


def test_phases_are_in_petscs_log():
    run = run_python(*SOLVE, "--json", ranks=2, env={"PETSC_OPTIONS": "-log_view"})
    assert len(run.stdout.splitlines()) == 1
    assert all(
        f"\nFrac{phase} " in run.stderr
        for phase in ("Integrate", "Tree", "Near", "Far", "Exterior")
    )


@pytest.mark.filterwarnings("default")
def test_tasks_that_mpi_has_not_joined_get_a_warning(monkeypatch, capfd):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert main(SOLVE[2:]) == 0
    assert "started 4 tasks" in capfd.readouterr().err


def test_exception_on_one_rank_ends_the_job():
    """Rank 1 meets an error that the others do not: its command line has a bad value."""
    program = f"""
from mpi4py import MPI
from dolfinx_fraclap.cli.main import main
raise SystemExit(main({SOLVE[2:]} + ["--tol", "7"] * MPI.COMM_WORLD.rank))
"""
    run = run_python("-c", program, ranks=2, timeout=120)
    assert run.returncode != 0 and "rank 1: tol must lie" in run.stderr


@pytest.mark.parametrize("target", ["launcher", "one rank"])
def test_interrupt_ends_the_job(target):
    words = [*SOLVE, "--h", "0.02", "--tol", "1e-10"]
    job = psutil.Popen(
        [*launcher(2), sys.executable, *words],
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    ranks = []
    while job.poll() is None and not (len(ranks) == 2 and ranks[0].cpu_times().user > 4):
        time.sleep(0.2)
        ranks = [
            child for child in job.children(recursive=True) if child.name().startswith("python")
        ]
    (job if target == "launcher" else ranks[1]).send_signal(signal.SIGINT)
    output = job.communicate(timeout=120)[0].decode()
    assert "result" not in output and "Traceback" not in output
    assert not [
        rank for rank in psutil.wait_procs(ranks, timeout=60)[1] if rank.status() != "zombie"
    ]


SMALL_FUNCTION = """
import shutil, sys
from dolfinx_fraclap.runtime import cache
from dolfinx_fraclap.runtime import jit
if sys.argv[1] == "deleted":
    shutil.rmtree(cache.directory())
@jit.entry
def double(x):
    return 2 * x
with cache.compiling("test") as needed:
    print(needed, double(21))
"""


def test_a_damaged_or_deleted_cache_is_compiled_again(tmp_path):
    (program := tmp_path / "program.py").write_text(SMALL_FUNCTION)

    def compiles(argument="kept"):
        run = run_python(program, argument, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        assert run.stdout in ("True 42\n", "False 42\n"), run.stderr
        return run.stdout.startswith("True")

    assert compiles() and not compiles()
    for pattern, damage in (
        ("*.nbc", lambda data: data[: len(data) // 2] + b"\0" * 64 + data[len(data) // 2 + 64 :]),
        ("*.nb?", lambda data: b""),
    ):
        for path in tmp_path.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert compiles()
    assert not compiles() and compiles("deleted")


def test_turning_numba_off_gets_one_message():
    run = run_python(*SOLVE, env={"NUMBA_DISABLE_JIT": "1"})
    assert run.returncode == 2 and run.stderr.endswith("Unset NUMBA_DISABLE_JIT.\n")
