"""The child process that compiles for `helpers`. It reads pickled jobs from its parent.

Run as a script, it imports the compiled modules without the package's own ``__init__``. So it never
starts MPI, which in a rank's child would try to join the job.
"""

import importlib
import pickle
import sys
from pathlib import Path
from types import ModuleType

if __name__ == "__main__":
    del sys.path[0]  # or this folder's modules could hide others of the same name
    import mpi4py

    mpi4py.rc.initialize = False
    package = sys.modules["dolfinx_fraclap"] = ModuleType("dolfinx_fraclap")
    package.__path__ = [str(Path(__file__).parents[2])]
    while True:  # until the parent ends it, or its pipe
        module, name, types = pickle.load(sys.stdin.buffer)
        getattr(importlib.import_module(module), name).dispatcher.compile(pickle.loads(types))
        print("done", flush=True)
