"""Result files. They appear whole or not at all, so a failed run leaves an earlier result."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from dolfinx import fem, io

from ..meshes.surrounding import shown_part
from ..plotting.pictures import plot
from ..runtime.parallel import on_root
from ..runtime.progress import working

FIELD_SUFFIXES = (".xdmf", ".bp")
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_writable(comm: MPI.Comm, option: str, path: Path | None, suffixes: Sequence[str]) -> None:
    """Refuse, before any work is done, a file that could not be written."""
    if path is None:
        return
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise ValueError(f"{option} {path}: the name must end in {' or '.join(suffixes)}.")
    if suffix == ".bp" and not hasattr(io, "VTXWriter"):
        raise ValueError(f"{option} {path}: this DOLFINx was built without ADIOS2. Use .xdmf.")
    if suffix == ".xdmf" and ":" in path.name:
        raise ValueError(f"{option} {path}: XDMF cannot refer to a file with ':' in its name.")

    def probe() -> None:
        for target in [path, path.with_suffix(".h5")] if suffix == ".xdmf" else [path]:
            result = suffix == ".bp" and (target / "md.idx").exists()
            if target.is_dir() and not result and (suffix != ".bp" or any(target.iterdir())):
                raise ValueError(f"{option} {path}: {target} is a folder. Choose another name.")
        try:
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                (Path(folder) / path.name).touch()
        except OSError as error:
            raise ValueError(
                f"{option} {path}: cannot write in {path.parent.resolve()}: {error.strerror}. "
                "Choose a folder that exists and is writable."
            ) from None

    on_root(comm, probe)


@contextmanager
def staged(comm: MPI.Comm, path: Path) -> Iterator[Path]:
    """A name in a fresh folder beside ``path``. On success, what is there moves into place."""
    folder = Path(
        comm.bcast(on_root(comm, lambda: tempfile.mkdtemp(".part", ".fraclap-", path.parent)))
    )

    def publish() -> None:
        for new in list(folder.iterdir()):
            if new.is_dir() and (path.parent / new.name).exists():
                (path.parent / new.name).rename(folder / "earlier")
            new.replace(path.parent / new.name)

    try:
        yield folder / path.name
        comm.barrier()
        on_root(comm, publish)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder)


def write_results(
    output: Path | None,
    picture: Path | None,
    functions: Sequence[fem.Function],
    titles: Sequence[str],
) -> str:
    """Write the files that were asked for, and return the summary's lines about them."""
    comm = functions[0].function_space.mesh.comm
    with ExitStack() as files, working("writing"):
        if output:
            _write_fields(files.enter_context(staged(comm, output)), functions)
        if picture:
            plot(functions, files.enter_context(staged(comm, picture)), titles)
    return "".join(f"\n  wrote     {path}" for path in (output, picture) if path)


def _write_fields(path: Path, functions: Sequence[fem.Function]) -> None:
    """Write functions on one mesh for ParaView."""
    if len(functions) == 1:  # only `solve` has a collar, and so only one function
        functions = [shown_part(functions[0])]
    msh = functions[0].function_space.mesh
    if path.suffix.lower() == ".bp":
        with io.VTXWriter(msh.comm, path, list(functions), engine="BP4") as writer:
            writer.write(0.0)
        return
    with io.XDMFFile(msh.comm, path, "w") as file:
        file.write_mesh(msh)
        for function in functions:
            file.write_function(function)
