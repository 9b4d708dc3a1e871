"""Solve on the one mesh or to an accuracy, and report what was done."""

import argparse
import math
from collections.abc import Callable
from typing import Any

from ..adaptivity.interface import solve_adaptively
from ..meshes.mesh_data import MeshData
from ..runtime.jit.compile_time import Stopwatch
from ..runtime.progress import working
from .discretisation import Discretisation, timed
from .kernel import kernel_figures

_SUMMARY = """ on {domain}
  mesh      {cells:,} cells, {dofs:,} dofs, {ranks} rank(s){compiling}
  assembly  {assembly_s:.2f} s ({kind}, tol = {tol:g})
  solve     {solve_s:.2f} s, {iterations} iterations"""
_NOT_ESTIMATED = """not estimated. tol is the matrix's error, and the solution's is usually far
            larger. To choose that, add a flag such as --accuracy 1e-2."""

_Outcome = tuple[Any, MeshData, dict[str, Any]]  # the solution, its mesh, and the figures


def compute(
    args: argparse.Namespace,
    data: MeshData,
    create_problem: Callable[[Discretisation], Any],
    n: int | None = None,
) -> _Outcome:
    """Solve, starting from the first mesh. ``n`` is the number of eigenvalues."""
    watch = Stopwatch(data.mesh.comm)
    method = _solve_once if args.accuracy is None else _solve_to_accuracy
    solution, data, figures = method(args, data, create_problem, n)
    msh = data.mesh
    sizes = {
        "cells": msh.topology.index_map(msh.topology.dim).size_global,
        "dofs": msh.topology.index_map(0).size_global,
        "ranks": msh.comm.size,
    }
    figures["compile_s"] = watch.compiling()
    return solution, data, {"domain": args.domain} | kernel_figures(args) | sizes | figures


def _solve_once(
    args: argparse.Namespace, data: MeshData, create_problem: Any, n: int | None
) -> _Outcome:
    discretisation = Discretisation(args, data)
    problem = create_problem(discretisation)
    with working("solving"):
        solution, solve = timed(
            data.mesh.comm, problem.solve if n is None else lambda: problem.solve(n)
        )
    figures = {
        "tol": discretisation.tol,
        "kind": problem.kind,
        "iterations": problem.solver.getIterationNumber(),
        "assembly_s": discretisation.assembly_s,
        "solve_s": solve,
    }
    return solution, data, figures


def _solve_to_accuracy(
    args: argparse.Namespace, data: MeshData, create_problem: Any, n: int | None
) -> _Outcome:
    result = solve_adaptively(
        lambda finer: create_problem(Discretisation(args, finer)),
        data,
        args.accuracy,
        n=n,
        max_dofs=args.max_dofs,
    )
    last = result.history[-1]
    figures = {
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
    return result.solution, result.data, figures


def count_digits(args: argparse.Namespace) -> int:
    """How many to print of a result: six, or all that were asked for and one more."""
    return 6 if args.accuracy is None else max(6, math.ceil(-math.log10(args.accuracy)) + 2)


def summarise(figures: dict[str, Any], results: list[str]) -> str:
    """The summary after its heading, with these lines for the result."""
    error = _NOT_ESTIMATED
    if "estimate" in figures:
        verdict = "is met" if figures["met"] else "is NOT met"
        error = (
            f"about {figures['estimate']:.1e} (relative, in the energy), after {figures['rounds']} "
            f"round(s). The accuracy {figures['accuracy']:g} {verdict}."
        )
    listed = "\n            ".join(results)
    seconds = figures["compile_s"]
    compiling = f"\n  compiling {seconds:.2f} s, on a first run only" if seconds else ""
    costs = _SUMMARY.format(**figures, compiling=compiling)
    return f"{costs}\n  result    {listed}\n  error     {error}"
