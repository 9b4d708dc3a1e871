"""``fraclap convergence``."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..forms.constructors import LEAST_TOL, check_tol, fractional_laplacian
from ..meshes.entities import global_count
from ..meshes.generate.domains import create_domain, estimate_cells
from ..meshes.generate.shapes import DOMAINS
from ..plotting.pictures import equation_title
from ..problems.linear import LinearProblem
from ..runtime.mpi.parallel import on_root
from ..runtime.outputs import written
from ..verification.exact import JacobiSolution
from ..verification.norms import energy_error, l2_error, observed_orders
from .discretisation import require_room, timed
from .output.results import check_picture

_MAX_LEVELS = 30
_TOL_SHARE = 0.1  # of the squared relative error, which tol then changes by at most 5%
_MAX_DEGREE = 30  # of Basix's rules on triangles
_MAX_K = 50  # UFL follows the polynomial's recurrence by recursion, which Python limits
_COLUMNS = {
    "h": ("h", ".4f"),
    "cells": ("cells", ","),
    "dofs": ("dofs", ","),
    "kind": ("kind", ""),
    "l2_error": ("L² error", ".3e"),
    "l2_order": ("order", ".2f"),
    "energy_error": ("energy error", ".3e"),
    "energy_order": ("order", ".2f"),
    "assembly_s": ("assembly (s)", ".2f"),
    "solve_s": ("solve (s)", ".2f"),
}


def run(comm: MPI.Intracomm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Solve on a series of meshes of the unit ball, and return the figures and a table of them."""
    dim = DOMAINS[args.domain].dim
    exact = JacobiSolution(args.s, args.k, dim)
    check_tol(args.tol, dim)
    coarsest = (0.5 if dim == 3 else 0.2) if args.h is None else args.h
    if args.k > _MAX_K:
        raise ValueError(f"--k may be at most {_MAX_K}, got {args.k}.")
    if not 2 <= args.levels <= _MAX_LEVELS:
        raise ValueError(f"--levels must lie between 2 and {_MAX_LEVELS}, got {args.levels}.")
    sizes = [coarsest / 2 ** (level / dim) for level in range(args.levels)]
    for h in (sizes[0], sizes[-1]):
        require_room(comm, args.kind, dim, estimate_cells(DOMAINS[args.domain], h, args.grading))
    check_picture(comm, args.plot)
    rows, tol = _measure_all(comm, args, exact, sizes)
    if len({row["cells"] for row in rows}) < len(rows):
        raise ValueError(
            f"--h {coarsest:g} is so coarse that two meshes are alike. Use a smaller one."
        )
    lengths = np.array([row["cells"] for row in rows]) ** (-1 / dim)
    for norm in ("l2", "energy"):
        orders = observed_orders(lengths, [row[f"{norm}_error"] for row in rows])
        for row, order in zip(rows, [None, *orders.tolist()], strict=True):
            row[f"{norm}_order"] = order

    case = f"k = {args.k}, grading {args.grading:g}"
    table = [[name for name, _ in _COLUMNS.values()]]
    table += [
        ["" if row[key] is None else format(row[key], spec) for key, (_, spec) in _COLUMNS.items()]
        for row in rows
    ]
    widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
    heading = f"Errors on the {args.domain} for s = {args.s:g}, {case}."
    lines = [f"{heading} Orders are against cells^(−1/{dim})."]
    lines += ["".join(map(str.rjust, line, widths)) for line in table]
    if args.plot:
        title = equation_title(args.s, f"f, for {case}")
        with written(comm, args.plot, lambda path: on_root(comm, lambda: _draw(path, rows, title))):
            lines.append(f"  wrote {args.plot}")
    result = {"s": args.s, "k": args.k, "grading": args.grading, "tol": tol, "ranks": comm.size}
    return result | {"levels": rows}, "\n".join(lines)


def _measure_all(
    comm: MPI.Comm, args: argparse.Namespace, exact: JacobiSolution, sizes: list[float]
) -> tuple[list[dict[str, Any]], float]:
    """The row of each mesh, and the last tol. That falls until it is far below a mesh's error."""
    rows: list[dict[str, Any]] = []
    tol = check_tol(args.tol, exact.dim)
    while len(rows) < len(sizes):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*tol")  # of what is checked here
            row = _measure(comm, args, exact, sizes[len(rows)], tol)
        if tol <= _TOL_SHARE * row["energy_error"] ** 2 / exact.energy:
            rows.append(row)
        elif args.tol is None and tol > LEAST_TOL[exact.dim]:
            tol = max(float(f"{tol / 100:.0e}"), LEAST_TOL[exact.dim])
        else:
            remedy = "Use fewer --levels" if args.tol is None else "Leave --tol out"
            raise ValueError(
                f"On the mesh with h = {row['h']:.3g} the error is so small that tol = {tol:g} "
                f"would spoil it. {remedy}."
            )
    return rows, tol


def _measure(
    comm: MPI.Comm, args: argparse.Namespace, exact: JacobiSolution, h: float, tol: float
) -> dict[str, Any]:
    msh = create_domain(comm, args.domain, h, args.grading).mesh
    V = fem.functionspace(msh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = fractional_laplacian(u, v, args.s, tol=tol)
    dx = ufl.dx(degree=min(2 * args.k + 1, _MAX_DEGREE))
    L = ufl.inner(exact.load(ufl.SpatialCoordinate(msh)), v) * dx
    problem, assembly = timed(comm, lambda: LinearProblem(a, L, kind=args.kind))
    uh, solve = timed(comm, problem.solve)
    return {
        "h": h,
        "cells": global_count(msh, exact.dim),
        "dofs": global_count(msh, 0),
        "kind": problem.kind,
        "l2_error": l2_error(uh, exact),
        "energy_error": energy_error(uh, exact, tol),
        "assembly_s": assembly,
        "solve_s": solve,
    }


def _draw(path: Path, rows: list[dict[str, Any]], title: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.6, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="cells", ylabel="error", title=title)
    cells = [row["cells"] for row in rows]
    for norm, name in (("energy", "energy norm"), ("l2", "L² norm")):
        label = f"{name}, last order {rows[-1][f'{norm}_order']:.2f}"
        axes.loglog(cells, [row[f"{norm}_error"] for row in rows], "o-", label=label)
    axes.set_xticks(cells, [f"{count:,}" for count in cells])
    axes.set_xticks([], minor=True)
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=120)
