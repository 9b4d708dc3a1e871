"""``fraclap solve`` and ``fraclap eigen``, on one mesh or to an accuracy."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..adaptivity.interface import solve_adaptively
from ..meshes.entities import global_count
from ..meshes.mesh_data import MeshData
from ..plotting.pictures import Typeset, equation_title
from ..problems.eigen import EigenProblem
from ..problems.linear import LinearProblem
from ..runtime.jit.compile_time import Stopwatch
from ..runtime.jit.local_forms import compile_form
from ..runtime.progress import working
from .discretisation import create_first_mesh, create_problem, timed
from .expression import Expression
from .kernel import choose_tol, heading, is_laplacian, parameters
from .load import project
from .output.results import write_results

_SUMMARY = """{equation} on {domain}
  mesh      {cells:,} cells, {dofs:,} dofs, {ranks} rank(s){compiling}
  assembly  {assembly_s:.2f} s ({kind}, tol = {tol:g})
  solve     {solve_s:.2f} s, {iterations} iterations
  result    {result}
  error     {error}"""
_NOT_ESTIMATED = """not estimated. tol is the matrix's error, and the solution's is usually far
            larger. To choose that, add a flag such as --accuracy 1e-2."""


def solve(comm: MPI.Intracomm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Solve, write the files, and return the figures and a summary of them."""
    f = Expression("--f", args.f)
    g = Expression("--exterior", "0" if args.exterior is None else args.exterior)
    data = create_first_mesh(comm, args)
    for expression in (f, g):
        expression.place(data)
    projected: dict[Any, fem.Function] = {}  # on the last mesh, where ∫fu needs it again

    def load(data: MeshData, v: Any) -> ufl.Form:
        nonlocal projected
        if data.mesh not in projected:
            projected = {data.mesh: project(data, f, args.accuracy)}
        return ufl.inner(projected[data.mesh], v) * ufl.dx

    uh, data, figures = _compute(args, data, partial(create_problem, args, LinearProblem, load, g))
    uh.name = "u"
    title = equation_title(args.s, args.f) if is_laplacian(args) else f"L u = {args.f}"
    written = write_results(args, data, [uh], [title])
    figures["energy"] = comm.allreduce(fem.assemble_scalar(compile_form(load(data, uh)))).real
    in_domain = uh.x.array.real[uh.function_space.dofmap.list[data.inside()]]
    figures["max"] = comm.allreduce(float(in_domain.max(initial=-np.inf)), MPI.MAX)
    lines = [f"∫fu = {figures['energy']:.{_count_digits(args)}g}, max u = {figures['max']:.6g}"]
    return figures, _summarise(heading(args, args.f), figures, lines) + written


def eigen(comm: MPI.Intracomm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Find the lowest eigenvalues, write the files, and return the figures and a summary."""
    if args.n < 1:
        raise ValueError(f"--n must be at least 1, got {args.n}.")

    def mass(_: MeshData, v: Any) -> ufl.Form:
        return ufl.inner(ufl.TrialFunction(v.ufl_function_space()), v) * ufl.dx

    create = partial(create_problem, args, EigenProblem, mass, 0.0)
    first = create_first_mesh(comm, args, args.n)
    (values, functions), data, figures = _compute(args, first, create, args.n)
    for k, function in enumerate(functions, 1):
        function.name = f"u{k}"
    titles = [Typeset(rf"$\lambda_{{{k}}}$ = {value:.6g}") for k, value in enumerate(values, 1)]
    written = write_results(args, data, functions, titles)
    figures["eigenvalues"] = values.tolist()
    lines = [f"λ{k} = {value:.{_count_digits(args)}g}" for k, value in enumerate(values, 1)]
    return figures, _summarise(heading(args, "λu"), figures, lines) + written


def _compute(
    args: argparse.Namespace,
    data: MeshData,
    create: Callable[[MeshData], Any],
    n: int | None = None,
) -> tuple[Any, MeshData, dict[str, Any]]:
    """The solution, its mesh and the figures, from the first mesh. ``n`` counts eigenvalues."""
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    watch = Stopwatch(comm)
    if args.accuracy is None:
        problem, assembly_s = timed(comm, partial(create, data))
        with working("solving"):
            solution, solve_s = timed(comm, partial(problem.solve, n) if n else problem.solve)
        work = {
            "tol": choose_tol(args, dim),
            "kind": problem.kind,
            "iterations": problem.solver.getIterationNumber(),
            "assembly_s": assembly_s,
            "solve_s": solve_s,
        }
    else:
        result = solve_adaptively(create, data, args.accuracy, n=n, max_dofs=args.max_dofs)
        solution, data, last = result.solution, result.data, result.history[-1]
        work = {
            "tol": last.tol,
            "kind": last.kind,
            "iterations": last.iterations,
            "assembly_s": sum(each.assembly_s for each in result.history),
            "solve_s": sum(each.solve_s for each in result.history),
            "accuracy": args.accuracy,
            "estimate": result.estimate,
            "met": result.met,
            "rounds": len(result.history),
        }
    given = {"domain": args.domain, "kernel": args.kernel} | parameters(args)
    sizes = {"cells": global_count(data.mesh, dim), "dofs": global_count(data.mesh, 0)}
    job = {"ranks": comm.size, "compile_s": watch.compiling()}
    return solution, data, given | sizes | job | work


def _count_digits(args: argparse.Namespace) -> int:
    """The digits to print of a result: six, or all that were asked for and one more."""
    return 6 if args.accuracy is None else max(6, math.ceil(-math.log10(args.accuracy)) + 2)


def _summarise(equation: str, figures: dict[str, Any], results: list[str]) -> str:
    """The summary, with these lines for the result."""
    error = _NOT_ESTIMATED
    if "estimate" in figures:
        error = (
            f"about {figures['estimate']:.1e} (relative, in the energy), after {figures['rounds']} "
            f"round(s). The accuracy {figures['accuracy']:g} is met."
        )
    seconds, result = figures["compile_s"], "\n            ".join(results)
    compiling = f"\n  compiling {seconds:.2f} s, on a first run only" if seconds else ""
    return _SUMMARY.format(
        **figures, equation=equation, compiling=compiling, result=result, error=error
    )
