"""The checkpoint of a `Run`: an HDF5 file with numbers and text alone.

docs/problems.md describes the format. Every later release must open it, so a change needs a new
version and a migration. Rank 0 writes the share of one rank after the other. Each rank reads the
columns whose dofs lie where its own do.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..assembly.layout import Layout
from ..assembly.places import find_places
from ..integration.simplices import format_point
from ..operators.components import list_parts
from ..runtime.arrays import Array, Indices, Reals
from ..runtime.installation import import_h5py
from ..runtime.mpi.parallel import bounding_box, on_root, together
from ..runtime.outputs import written
from .caputo import History
from .stepping import Run

FORMAT, VERSION = "dolfinx_fraclap DiffusionProblem", 1
_HISTORY_NUMBERS = ("gap", "age", "first")
_COLUMNS = 2**14  # that are read or sent at a time
_ROUND_OFF = 64 * np.finfo(float).eps  # of a dof's place, relative to the greatest coordinate


def save_run(path: Path, layout: Layout, run: Run, numbers: dict[str, float]) -> None:
    """Write a run and some ``numbers``, which must include alpha, whole or not at all."""
    comm = layout.comm
    tables = {"places": find_places(layout).T, "u": run.u[None], "start": run.start[None]}
    attributes = {"format": FORMAT, "version": VERSION, "elements": _describe(layout), **numbers}
    if run.history:
        tables |= {"values": run.history.values, "slopes": run.history.slopes}
        attributes |= {name: getattr(run.history, name) for name in _HISTORY_NUMBERS}
    if run.responses:
        tables["responses"] = np.array(run.responses)
    on_root(comm, lambda: _refuse_other_file(path))
    with written(comm, path, lambda new: _write(comm, new, tables, attributes)):
        pass


def _describe(layout: Layout) -> str:
    """The elements, in words of our own, which no version of Basix changes."""
    elements = [part.element for V in layout.spaces for part in list_parts(V)]
    return ", ".join(
        f"{'DG' if each.discontinuous else 'P'}{each.degree} x {each.block_size}"
        for each in elements
    )


def _refuse_other_file(path: Path) -> None:
    if path.exists() and path.stat().st_size:
        try:
            with _opened(path):
                pass
        except ValueError as error:
            raise FileExistsError(
                f"{error} It is not replaced: remove it, or choose another name."
            ) from None


def _write(
    comm: MPI.Comm, path: Path, tables: dict[str, Array], attributes: dict[str, Any]
) -> None:
    h5py = import_h5py()
    counts = comm.allgather(tables["u"].shape[1])
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                # Through a Python file, a full disk is an ordinary OSError.
                file = stack.enter_context(
                    h5py.File(stack.enter_context(path.open("w+b")), "w", libver=("v110", "v110"))
                )
                file.attrs.update(attributes)
                for name, rows in tables.items():
                    chunks = 1, min(_COLUMNS, sum(counts))
                    file.create_dataset(
                        name, (len(rows), sum(counts)), rows.dtype, chunks=chunks, fletcher32=True
                    )
        for rank, count in enumerate(counts):
            for start in range(0, count, _COLUMNS):
                some = {name: rows[:, start : start + _COLUMNS] for name, rows in tables.items()}
                gathered = comm.gather(some if comm.rank == rank else None)
                with together(comm):
                    first = sum(counts[:rank]) + start
                    for name, rows in gathered[rank].items() if gathered else ():
                        file[name][:, first : first + rows.shape[1]] = rows
        with together(comm):
            stack.close()


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """A checkpoint, for reading. What goes wrong in this block is taken for damage to it."""
    h5py = import_h5py()
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                if not np.array_equal(file.attrs.get("format"), FORMAT):
                    raise ValueError(
                        f"{path} is an HDF5 file, but no checkpoint of a DiffusionProblem."
                    )
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            raise ValueError(
                f"{path} is cut short or damaged, or is no checkpoint: {error}."
            ) from None


def load_run(path: Path, layout: Layout, alpha: float, like: Array) -> tuple[Run, dict[str, Any]]:
    """The run in a file, in numbers ``like`` these; and the file's attributes."""
    comm, places = layout.comm, find_places(layout)
    size, slack = (
        comm.allreduce(len(places)),
        _ROUND_OFF * np.abs(bounding_box(comm, places[:, 1:])).max(),
    )
    with together(comm), _opened(path) as file:
        attributes = dict(file.attrs)
        _check(path, attributes, file["places"].shape[1], layout, alpha, size)
        if file["u"].dtype.kind == "c" and like.dtype.kind != "c":
            raise ValueError(f"{path} has complex values, and this PETSc has real numbers.")
        columns = _match(path, file["places"], places, slack)
        names = ["u", "start", *(["values", "slopes"] if "gap" in attributes else [])]
        names += ["responses"] if "responses" in file else []
        tables = {name: _read(file[name], columns, like.dtype) for name in names}
        history = None
        if "values" in tables:
            numbers = (attributes[name].item() for name in _HISTORY_NUMBERS)
            history = History(alpha, tables["values"], tables["slopes"], *numbers)
    run = Run(tables["u"][0], tables["start"][0], history, tuple(tables.get("responses", ())))
    return run, attributes


def _check(
    path: Path, found: dict[str, Any], dofs: int, layout: Layout, alpha: float, size: int
) -> None:
    if found["version"] > VERSION:
        raise ValueError(
            f"{path} has version {found['version']} of the format, and this release reads up to "
            f"{VERSION}. Update dolfinx_fraclap."
        )
    for cause, theirs, ours in (
        ("another alpha", found["alpha"], alpha),
        ("another space", found["elements"], _describe(layout)),
        ("another mesh, with other numbers of dofs", dofs, size),
    ):
        if theirs != ours:
            raise ValueError(f"{path} is from {cause}: it has {theirs}, and this problem {ours}.")


def _match(path: Path, stored: Any, places: Reals, slack: float) -> Indices:
    """The column of each of this rank's dofs."""
    columns, misses = np.zeros(len(places), np.int64), np.full(len(places), np.inf)
    scales = np.append(2 * slack, np.ones(places.shape[1] - 1))  # so that fields lie apart
    tree = KDTree(places * scales)
    for start in range(0, stored.shape[1] if len(places) else 0, _COLUMNS):
        some = stored[:, start : start + _COLUMNS].T * scales
        distances, dofs = tree.query(some, p=np.inf, distance_upper_bound=slack)
        found = np.argsort(-distances)[np.isinf(distances).sum() :]  # so that the closest prevails
        found = found[distances[found] < misses[dofs[found]]]
        columns[dofs[found]], misses[dofs[found]] = start + found, distances[found]
    for place in places[np.isinf(misses)]:
        raise ValueError(
            f"{path} is from another mesh: it lacks the dof at {format_point(place[1:4])}."
        )
    return columns


def _read(table: Any, columns: Indices, dtype: np.dtype) -> Array:
    rows, parts = np.empty((len(table), len(columns)), dtype), columns // _COLUMNS
    for part in np.unique(parts):
        some = table[:, part * _COLUMNS : (part + 1) * _COLUMNS]
        rows[:, parts == part] = some[:, columns[parts == part] % _COLUMNS]
    return rows
