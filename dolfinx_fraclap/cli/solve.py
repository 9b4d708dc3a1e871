"""``fraclap solve``."""

import argparse
from typing import Any
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..plotting.pictures import equation_title
from ..problems.linear import LinearProblem
from ..runtime.jit.local_forms import compile_form
from .computation import compute, count_digits, summarise
from .discretisation import Discretisation, create_first_mesh
from .expression import Expression
from .kernel import heading, is_laplacian
from .load import project
from .output.results import write_results


def run(comm: MPI.Intracomm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Solve, write the files, and return the figures and a summary of them."""
    f = Expression("--f", args.f)
    g = Expression("--exterior", "0" if args.exterior is None else args.exterior)
    data = create_first_mesh(comm, args)
    for expression in (f, g):
        expression.place(data)

    loads: WeakKeyDictionary[fem.Function, ufl.Form] = WeakKeyDictionary()  # of each solution

    def create_problem(on: Discretisation) -> LinearProblem:
        uh = fem.Function(on.space, name="u")
        L = loads[uh] = ufl.inner(project(on.data, f, args.accuracy), on.v) * ufl.dx
        bcs = on.condition(g)
        return on.assemble(lambda: LinearProblem(on.form, L, bcs=bcs, u=uh, kind=args.kind))

    uh, data, figures = compute(args, data, create_problem)
    title = equation_title(args.s, args.f) if is_laplacian(args) else f"L u = {args.f}"
    written = write_results(args, data, [uh], [title])
    energy = compile_form(ufl.action(loads[uh], uh))
    figures["energy"] = comm.allreduce(fem.assemble_scalar(energy)).real
    in_domain = uh.x.array.real[uh.function_space.dofmap.list[data.inside()]]
    figures["max"] = comm.allreduce(float(in_domain.max(initial=-np.inf)), MPI.MAX)
    lines = [f"∫fu = {figures['energy']:.{count_digits(args)}g}, max u = {figures['max']:.6g}"]
    return figures, heading(args, args.f) + summarise(figures, lines) + written
