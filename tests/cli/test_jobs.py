"""Running as a job: the cache, threads, PETSc's log, and ending together."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest
from numba import types
from numba.extending import is_jitted

from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.runtime.jit import cache

from .. import sample_meshes
from ..support import ENVIRONMENT, launcher, run_python, stiffness

SOLVE = ["-m", "dolfinx_fraclap", "solve", "disc", "--s", "0.5", "--h", "0.2"]
NO_THREAD_SETTINGS = [f"-u{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")]


def test_four_ranks_on_a_cold_cache_compile_once_and_say_so(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    run = run_python(*SOLVE[:3], "interval", "--s", "0.5", "--json", ranks=4, env=env)
    assert run.returncode == 0, run.stderr
    said = run.stdout + run.stderr
    assert said.count("data saved") == len(list(tmp_path.rglob("*.nbc"))) > 0
    assert run.stderr.count("compiling the assembler") == 1
    (result,) = (json.loads(line) for line in run.stdout.splitlines() if line.startswith("{"))
    assert result["compile_s"] > result["assembly_s"] > 0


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


@pytest.mark.parametrize("setting", [[], ["OMP_NUM_THREADS=2"]])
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
assert max(during) == (before if "OMP_NUM_THREADS" in os.environ else min(before, share))
"""
    run = run_python("-c", program, ranks=2, prefix=["env", *NO_THREAD_SETTINGS, *setting])
    assert run.returncode == 0, run.stderr


def test_phases_are_in_petscs_log():
    run = run_python(*SOLVE, "--json", ranks=2, env={"PETSC_OPTIONS": "-log_view"})
    assert len(run.stdout.splitlines()) == 1
    assert all(
        f"\nFrac{phase} " in run.stderr
        for phase in ("Integrate", "Tree", "Near", "Far", "Exterior")
    )


@pytest.mark.parametrize(
    ("variable", "remedy"), [("SLURM_STEP_NUM_TASKS", "--mpi"), ("PMI_SIZE", "the mpirun of")]
)
def test_tasks_that_mpi_has_not_joined_are_refused(monkeypatch, capfd, variable, remedy):
    monkeypatch.setenv(variable, "4")
    assert main(SOLVE[2:]) == 2
    assert re.search(f"4 tasks were started.*{remedy}", capfd.readouterr().err)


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
from dolfinx_fraclap.runtime.jit import cache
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


FIRST_ENTRY = """
import resource, sys
import numpy as np
from dolfinx_fraclap.runtime import jit
@jit.entry
def first(values):
    return 1.0 * values[0]
if sys.argv[2] == "full":  # with room for numba's index, and not for the code
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
print(first(np.array([3], sys.argv[1])))
"""


def test_a_save_that_fails_leaves_no_code_of_another_signature(tmp_path):
    (program := tmp_path / "program.py").write_text(FIRST_ENTRY)

    def output(*words):
        return run_python(program, *words, env={"NUMBA_CACHE_DIR": str(tmp_path)}).stdout

    assert output("int64", "room") == "3.0\n"
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"damaged")
    assert output("float64", "full") == output("float64", "room") == "3.0\n"


def test_a_form_that_a_killed_job_left_unfinished_is_compiled_again(tmp_path):
    program = """
from tests.support import *
V = p1(mesh.create_unit_interval(COMM, 2))
print(fl.assemble_scalar(1 * ufl.dx(V.mesh)).real)
"""
    env = {"XDG_CACHE_HOME": str(tmp_path)}
    assert run_python("-c", program, env=env).stdout == "1.0\n"
    (mark,) = tmp_path.rglob("*.c.cached")
    mark.unlink()
    assert run_python("-c", program, env=env).stdout == "1.0\n"


def test_a_home_that_cannot_be_written_does_not_stop_a_solve(tmp_path):
    stiffness(*sample_meshes.disc(0.5), 0.5)
    (tmp_path / "file").touch()
    env = {
        "NUMBA_CACHE_DIR": str(cache.directory().parents[1]),
        "XDG_CACHE_HOME": str(tmp_path / "file" / "cache"),
        "TMPDIR": str(tmp_path),
    }
    run = run_python(*SOLVE, env=env)
    assert run.returncode == 0, run.stderr


def test_a_closed_pipe_is_no_crash():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, *SOLVE]
    run = subprocess.run(command, env=ENVIRONMENT, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert run.returncode == -signal.SIGPIPE and b"PETSC ERROR" not in run.stderr


def test_a_kill_ends_the_reader_and_removes_its_folder(tmp_path):
    script = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\nMesh.MeshSizeMax = 0.002;\n'
    (tmp_path / "fine.geo").write_text(script)
    (temporary := tmp_path / "temporary").mkdir()
    command = [sys.executable, *SOLVE[:3], tmp_path / "fine.geo", "--s", "0.5"]
    job = psutil.Popen(command, env=ENVIRONMENT | {"TMPDIR": str(temporary)})
    while not any("reader_process" in " ".join(each.cmdline()) for each in job.children()):
        time.sleep(0.1)
    children = job.children()
    time.sleep(0.5)
    job.kill()
    job.wait()
    assert all(each.status() == "zombie" for each in psutil.wait_procs(children, timeout=5)[1])
    assert not list(temporary.glob("fraclap*"))


def test_compiled_entries_return_only_numbers():
    """Numba runs Python to return a tuple of ours or an array, and crashes on a Ctrl-C there."""
    for kind in ("dense", "h2"):
        stiffness(*sample_meshes.disc(0.3), 0.5, kind=kind)
    modules = [module for name, module in sys.modules.items() if name.startswith("dolfinx_fraclap")]
    functions = [each for module in modules for each in vars(module).values() if is_jitted(each)]
    entries = [each for each in functions if not each.targetoptions.get("no_cpython_wrapper")]
    results = [each.return_type for entry in entries for each in entry.nopython_signatures]
    assert len(results) > 10
    for result in results:
        parts = result if type(result) in (types.Tuple, types.UniTuple) else [result]
        assert all(
            isinstance(part, types.Number | types.Boolean | types.NoneType) for part in parts
        )
