"""Meshing in the user's process leaves their gmsh session and their signals as they were."""

from ..support import run_python

SESSION = """
import ctypes, faulthandler, os, signal
from mpi4py import MPI
import dolfinx_fraclap as fl
import gmsh

def handlers():
    actions = [ctypes.create_string_buffer(256) for _ in range(1, 32)]
    for number, action in enumerate(actions, 1):
        ctypes.CDLL(None).sigaction(number, None, action)
    return [action.raw[:8] for action in actions]

def count_nodes():
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(2)
    return len(gmsh.model.mesh.getNodes()[0])

signal.signal(signal.SIGTERM, print)
faulthandler.enable()
before = handlers()
fl.create_disc(MPI.COMM_WORLD, 0.5, grading=2)
assert handlers() == before and not gmsh.isInitialized()

gmsh.initialize(interruptible=False)
gmsh.model.add("plate")
gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
gmsh.model.occ.synchronize()
gmsh.model.mesh.setSizeCallback(lambda *_: 0.05)
before = count_nodes()
fl.create_with_collar(MPI.COMM_WORLD, fl.create_disc(MPI.COMM_WORLD, 0.5, grading=2), None, 0.5)
assert count_nodes() == before > 400 and gmsh.model.getCurrent() == "plate"

signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.05)
try:
    fl.create_disc(MPI.COMM_WORLD, 0.06, grading=2)
except KeyboardInterrupt:
    print("interrupted")
"""


def test_a_users_gmsh_session_and_signal_handlers_stay_as_they_were():
    run = run_python("-c", SESSION)
    assert run.stdout.endswith("interrupted\n") and "ignored" not in run.stderr, run.stderr
