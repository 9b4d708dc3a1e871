"""The formats of mesh files. `choice.py` picks the reader, and each reader returns `Contents`.

The readers that call gmsh, meshio or h5py run in a child process, which imports this folder as a
package of its own so that it never loads DOLFINx or MPI. So the modules that `reader_process.py`
imports must import nothing from outside this folder.
"""
