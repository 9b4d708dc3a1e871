"""The command's result files: what is checked before the work, and what is written after it."""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import ModuleType

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

from ...meshes.embedding import Embedding
from ...meshes.files import list_mesh_files, naming
from ...meshes.generate.collar import shown_part
from ...meshes.mesh_data import MeshData
from ...meshes.partition import create_mesh, keep_in_place
from ...operators.spaces import mesh_of, owned_values
from ...plotting.pictures import draw, save
from ...runtime import compat
from ...runtime.mpi.exchange import look_up
from ...runtime.mpi.parallel import on_root, together
from ...runtime.outputs import naming_errors, reserve, staging, written
from ...runtime.progress import working
from . import bp, xdmf

_FORMATS = {".xdmf": xdmf, ".bp": bp}
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_HEADERS = 2**16  # bytes: more than a format's own take, and less than any disk with room has


def check_picture(comm: MPI.Comm, path: Path | None) -> None:
    """Refuse a --plot that rank 0 could not write."""
    if path is None:
        return
    _check_suffix("--plot", path, _PICTURE_SUFFIXES)
    if comm.bcast(path.is_dir()):
        raise ValueError(f"--plot {path} is a folder. Choose another name.")
    with staging(comm, path) as (new, _), naming_errors(path):
        on_root(comm, lambda: reserve(new.parent, _HEADERS))


def check_output(comm: MPI.Comm, path: Path | None, mesh_file: Path | None) -> None:
    """Refuse an --output that would replace another file, or that some rank could not write."""
    if path is None:
        return
    _check_suffix("--output", path, list(_FORMATS))
    with staging(comm, path) as (new, target):
        inputs = on_root(comm, lambda: list_mesh_files(mesh_file) if mesh_file else [])
        with naming(f"--output {path}"):
            on_root(comm, lambda: _check_replaced(path, target, inputs or []))
            with together(comm):
                if not new.parent.is_dir():
                    raise ValueError(
                        f"rank {comm.rank} on {MPI.Get_processor_name()} does not see the folder "
                        f"{target.parent} of rank 0. Choose one that all nodes share."
                    )
        with naming_errors(path), together(comm):
            (new.parent / f"rank {comm.rank}").touch()


def check_room(path: Path | None, data: MeshData, functions: int) -> None:
    """Refuse an --output for which the disk has no room, even on this first mesh."""
    if path is not None:
        with staging(data.mesh.comm, path) as (new, _), naming_errors(path):
            _reserve_room(new.parent, data.mesh, functions)


def _check_suffix(option: str, path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} {path}: the name must end in {' or '.join(suffixes)}.")


def _check_replaced(path: Path, target: Path, inputs: list[Path]) -> None:
    for file in filter(Path.exists, [target, target.with_suffix(".h5")]):
        is_written = file == target or path.suffix.lower() == ".xdmf"
        if is_written and any(each.exists() and file.samefile(each) for each in inputs):
            raise ValueError(
                f"it would replace {file.name}, which holds the mesh. Choose another name."
            )
    _FORMATS[path.suffix.lower()].check_name(target)


def _reserve_room(folder: Path, msh: mesh.Mesh, functions: int) -> None:
    """HDF5 and ADIOS2 abort the process on a full disk, so see first that a result would fit."""
    cells, nodes = compat.geometry_dofmap(msh), len(msh.geometry.x)
    # A cell has its size and its nodes. A node has a place, a number, a flag and complex values.
    numbers = len(cells) + cells.size + nodes * (5 + 2 * functions)
    size = _HEADERS + msh.comm.allreduce(8 * numbers + _HEADERS // 32 * functions)
    on_root(msh.comm, lambda: reserve(folder, size))


def write_results(
    args: argparse.Namespace,
    data: MeshData,
    functions: Sequence[fem.Function],
    titles: Sequence[str],
) -> str:
    """Write the files that were asked for, and return the summary's lines about them."""
    comm, embedding = data.mesh.comm, data._embedding
    with ExitStack() as files, working("writing"):
        if args.output:
            writer = _FORMATS[args.output.suffix.lower()]
            write = partial(_write_fields, writer, functions, embedding)
            files.enter_context(written(comm, args.output, write, writer.publish))
        if args.plot:
            picture = partial(save, comm, draw(functions, titles, embedding.axis_names()))
            files.enter_context(written(comm, args.plot, picture))
    return "".join(f"\n  wrote     {path}" for path in (args.output, args.plot) if path)


def _write_fields(
    writer: ModuleType, functions: Sequence[fem.Function], embedding: Embedding, new: Path
) -> None:
    if len(functions) == 1:  # only `solve` has a collar, and so only one function
        functions = [shown_part(functions[0])]
    if writer is bp or not embedding.is_identity():
        functions = _in_place_without_ghosts(functions, embedding)
    _reserve_room(new.parent, functions[0].function_space.mesh, len(functions))
    writer.write(new, functions)


def _in_place_without_ghosts(
    functions: Sequence[fem.Function], embedding: Embedding
) -> list[fem.Function]:
    """The functions on a mesh that lies where its file had it, and has each cell on one rank."""
    vertices, points, cells = mesh_of(functions[0].function_space)
    comm, numbers = vertices.comm, vertices.numbers
    placed = embedding.place(points[: vertices.owned])
    msh = create_mesh(comm, placed, numbers[cells], keep_in_place, ghosts=False)
    V, nodes = fem.functionspace(msh, ("Lagrange", 1)), compat.geometry_dofmap(msh)
    old = np.column_stack([owned_values(function) for function in functions])
    values = look_up(comm, numbers[: vertices.owned], old, msh.geometry.input_global_indices)
    copies = [fem.Function(V, name=function.name) for function in functions]
    for copy, column in zip(copies, values.T, strict=True):
        copy.x.array[V.dofmap.list] = column[nodes]
    return copies
