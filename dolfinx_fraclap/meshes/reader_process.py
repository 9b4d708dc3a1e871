"""The child process that reads a mesh: ``python reader_process.py READER FILE RESULT PART PARTS``.

On a damaged file gmsh, meshio and h5py can crash or exit, and h5py's HDF5 may clash with DOLFINx's.
Run as a script, it finds the folder ``formats`` beside it without importing the whole package, and
so without loading DOLFINx or MPI. It pickles the contents, or the reason for a refusal, to the file
RESULT, and may write other files beside that one.
"""

import pickle
import sys
from pathlib import Path

if __name__ == "__main__":
    from formats.contents import Share
    from formats.errors import RefusalError, explained
    from formats.gmsh_files import read_with_gmsh
    from formats.meshio_files import read_with_meshio
    from formats.xdmf import read_xdmf

    reader, path, result = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    try:
        with explained(f"the {reader} reader"):
            if reader == "XDMF":
                found = read_xdmf(path, Share(*map(int, sys.argv[4:])))
            else:
                read = read_with_gmsh if reader == "gmsh" else read_with_meshio
                found = read(path, result.parent)
        # As plain tuples, since our classes have other names in this process.
        found = (found.points, [tuple(block) for block in found.blocks], *found[2:])
    except RefusalError as error:
        found = str(error).replace(f"{result.parent}/", "")
    result.write_bytes(pickle.dumps(found))
