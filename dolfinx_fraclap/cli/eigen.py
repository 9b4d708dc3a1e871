"""``fraclap eigen``."""

import argparse
from typing import Any

from mpi4py import MPI

import ufl

from ..plotting.pictures import Typeset
from ..problems.eigen import EigenProblem
from .computation import compute, count_digits, summarise
from .discretisation import Discretisation, create_first_mesh
from .kernel import heading
from .output.results import write_results


def run(comm: MPI.Intracomm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Find the lowest eigenvalues, write the files, and return the figures and a summary."""
    if args.n < 1:
        raise ValueError(f"--n must be at least 1, got {args.n}.")

    def create_problem(on: Discretisation) -> EigenProblem:
        m, bcs = ufl.inner(on.u, on.v) * ufl.dx, on.condition()
        return on.assemble(lambda: EigenProblem(on.form, m, bcs=bcs, kind=args.kind))

    data = create_first_mesh(comm, args, args.n)
    (values, functions), data, figures = compute(args, data, create_problem, args.n)
    for k, function in enumerate(functions, 1):
        function.name = f"u{k}"
    titles = [Typeset(rf"$\lambda_{{{k}}}$ = {value:.6g}") for k, value in enumerate(values, 1)]
    written = write_results(args, data, functions, titles)
    figures["eigenvalues"] = values.tolist()
    lines = [f"λ{k} = {value:.{count_digits(args)}g}" for k, value in enumerate(values, 1)]
    return figures, heading(args, "λu") + summarise(figures, lines) + written
