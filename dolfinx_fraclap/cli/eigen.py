"""``fraclap eigen``."""

import argparse
from typing import Any

from mpi4py import MPI

import ufl

from ..plotting import Typeset
from ..problems.eigen import EigenProblem
from ..runtime.progress import working
from .discretisation import SUMMARY, Discretisation, timed
from .output import write_results


def run(comm: MPI.Comm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Find the lowest eigenvalues, write the files, and return the figures and a summary."""
    if args.n < 1:
        raise ValueError(f"--n must be at least 1, got {args.n}.")
    discretisation = Discretisation(comm, args)
    m, bcs = ufl.inner(discretisation.u, discretisation.v) * ufl.dx, discretisation.condition()
    problem, assembly = discretisation.assemble(
        lambda: EigenProblem(discretisation.form, m, bcs=bcs, kind=args.kind)
    )
    with working("solving"):
        (values, functions), solve = timed(comm, lambda: problem.solve(args.n))
    for k, function in enumerate(functions, 1):
        function.name = f"u{k}"
    titles = [Typeset(rf"$\lambda_{{{k}}}$ = {value:.6g}") for k, value in enumerate(values, 1)]
    written = write_results(args.output, args.plot, functions, titles)
    result = discretisation.figures(problem) | {
        "eigenvalues": values.tolist(),
        "assembly_s": assembly,
        "solve_s": solve,
    }
    lines = [f"λ{k} = {value:.6g}" for k, value in enumerate(values, 1)]
    listed = "\n  result    " + "\n            ".join(lines)
    return result, f"(−Δ)^{args.s:g} u = λu" + SUMMARY.format(**result) + listed + written
