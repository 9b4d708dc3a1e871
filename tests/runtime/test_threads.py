"""The threads of an assembly, and the helpers that compile."""

import json
import os
import threading

import pytest
from dolfinx import fem

import dolfinx_fraclap as fl
from dolfinx_fraclap.distribution import workload
from dolfinx_fraclap.kernels import Fractional, Peridynamic
from dolfinx_fraclap.runtime.mpi.parallel import count_cores, count_threads

from ..support import COMM, arguments, disc_space, entries, run_python


def create_form(h=0.12, kernel=None, weight=None):
    V = disc_space(h)
    c = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    c.interpolate(lambda x: 1 + 50 * (x[0] > 0))
    return fl.nonlocal_form(*arguments(V), kernel or Fractional(0.6), weight=fl.Pairwise(c, weight))


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("kind", "kernel"), [("dense", None), ("h2", None), ("sparse", Peridynamic(0.3))]
)
def test_the_matrix_does_not_depend_on_the_threads(monkeypatch, kind, kernel):
    found, counts = [], []

    def combine(a, b):
        counts.append(sum(each.name.startswith("fraclap") for each in threading.enumerate()))
        assert threading.current_thread() is threading.main_thread()
        return a + b

    for threads in (1, 3):
        monkeypatch.setattr(workload, "count_threads", lambda _, threads=threads: threads)
        found.append(entries(fl.assemble_matrix(create_form(0.1, kernel, combine), kind=kind)))
        assert (max(counts) > 0) == (threads > 1)
    assert found[1] == pytest.approx(found[0], abs=1e-12 * abs(found[0]).max())


@pytest.mark.ranks
def test_ranks_share_the_cores_and_obey_the_setting(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = COMM.allreduce(os.sched_getaffinity(0), set.union)
    assert COMM.allreduce(count_threads(COMM)) <= max(len(cores), COMM.size)
    assert count_cores() == len(os.sched_getaffinity(0))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert count_threads(COMM) == 1


def test_an_interrupt_ends_the_threads(monkeypatch):
    def combine(a, b):
        if any(each.name.startswith("fraclap") for each in threading.enumerate()):
            raise KeyboardInterrupt
        return a + b

    monkeypatch.setattr(workload, "count_threads", lambda _: 2)
    with pytest.raises(KeyboardInterrupt):
        fl.assemble_matrix(create_form(weight=combine), kind="h2")
    assert not any(each.name.startswith("fraclap") for each in threading.enumerate())


def test_after_fraclap_compile_nothing_is_left_to_compile(tmp_path):
    env, command = (
        {"NUMBA_CACHE_DIR": str(tmp_path), "OMP_NUM_THREADS": "2"},
        ["-m", "dolfinx_fraclap"],
    )
    run = run_python(*command, "compile", "--dim", 1, "--json", env=env)
    assert json.loads(run.stdout)["cache"].startswith(str(tmp_path))
    for words in (["--kind", "h2"], ["--horizon", 0.3]):
        run = run_python(*command, "solve", "interval", "--s", 0.4, *words, "--json", env=env)
        assert json.loads(run.stdout)["compile_s"] == 0 and "compiling" not in run.stderr
