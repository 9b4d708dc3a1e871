"""The child process that reads a mesh: ``python reader_process.py READER FILE SCRATCH PART PARTS``.

Run as a script, it finds the folder ``formats`` beside it without importing the whole package, and
so without loading DOLFINx or MPI.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    from formats.contents import Share
    from formats.serving import serve

    serve(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), Share(*map(int, sys.argv[4:])))
