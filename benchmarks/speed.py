"""Time assembly and solve on the unit ball, beside PyNucleus if it can be imported.

    python -m benchmarks.speed [SUITE ...] [--plot FILE]

Each run is a process of its own with one BLAS thread per rank, so that its peak memory is its own.
"""

import argparse
import json
import sys
from importlib.util import find_spec
from itertools import product
from typing import Any

from tests.support import run_python

# Runs as (code, cells, dimension, ranks).
SUITES = {
    "dense": [
        *product(["dense"], [4228, 8000, 32000], [2], [1]),
        *product(["dense"], [16000], [2], [1, 2]),
    ],
    "h2": [
        *product(["h2"], [4228, 8000, 20000, 128000], [2], [1]),
        *product(["h2"], [20000, 200000], [2], [2]),
    ],
    "peer": [
        *product(["PyNucleus dense"], [4228, 8000], [2], [1]),
        *product(["PyNucleus h2"], [4228, 20000], [2], [1]),
    ],
    "tempered": [("tempered dense", 4228, 2, 1), ("tempered h2", 20000, 2, 1)],
    "3d": [*product(["dense", "h2"], [20000], [3], [2])],
    "crossover": [
        *product(["dense", "h2"], [1000, 2000], [1], [1]),
        *product(["dense", "h2"], [56000], [3], [2]),
    ],
    "million": [("h2", 2_020_000, 2, 2)],
    "traffic": [*product(["h2"], [128000], [2], [2, 4, 8])],
}
COLUMNS = {
    "code": lambda row: row["code"],
    "cells": lambda row: f"{row['cells']:,}",
    "dofs": lambda row: f"{row['dofs']:,}",
    "ranks": lambda row: str(row["ranks"]),
    "assembly (s)": lambda row: f"{row['assembly']:.2f}",
    "pows per cell": lambda row: (
        f"{round(row['assembly'] * row['ranks'] / row['cells'] / row['pow'], -2):,.0f}"
    ),
    "pow (ns)": lambda row: f"{1e9 * row['pow']:.0f}",
    "solve (s)": lambda row: f"{row['solve']:.2f}",
    "iterations": lambda row: str(row["iterations"]),
    "product (ms)": lambda row: f"{1e3 * row['product']:.1f}",
    "stored (kB/dof)": lambda row: f"{row['stored'] / row['dofs'] / 1e3:.1f}",
    "sent (kB)": lambda row: f"{row['sent'] / 1e3:,.0f}" if row.get("sent") else "",
    "peak (MB)": lambda row: f"{row['peak'] / 1e6:,.0f}",
    "energy error": lambda row: f"{row['error']:.4f}" if "error" in row else "",
}
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
SPINNING = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "0"}  # MPICH's default, which the tests change
REPEAT_BELOW = 5  # seconds of assembly: such a run is made three times, and the quickest kept


def measure(code: str, cells: int, dim: int, ranks: int) -> dict[str, Any]:
    """The figures of one run."""
    rows: list[dict[str, Any]] = []
    while not rows or (len(rows) < 3 and rows[0]["assembly"] < REPEAT_BELOW):
        words = ["-m", "benchmarks.one_run", code, cells, dim]
        run = run_python(*words, ranks=ranks, env=ONE_THREAD | SPINNING, timeout=None)
        if run.returncode:
            sys.exit(run.stderr)
        rows.append(json.loads(run.stdout.splitlines()[-1]) | {"dim": dim})
    return min(rows, key=lambda row: row["assembly"])


def draw(rows: list[dict[str, Any]], path: str) -> None:
    """Processor time and storage against dofs, for the fractional kernel in 2D."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for code in ("dense", "h2", "PyNucleus dense", "PyNucleus h2"):
        runs = [row for row in rows if (row["code"], row["dim"]) == (code, 2)]
        series = {
            row["dofs"]: row for row in sorted(runs, key=lambda row: (row["dofs"], -row["ranks"]))
        }
        left.loglog(
            list(series),
            [row["assembly"] * row["ranks"] / row["pow"] for row in series.values()],
            "o-",
            label=code,
        )
        right.loglog(list(series), [row["stored"] / 1e6 for row in series.values()], "o-")
    left.set(xlabel="dofs", ylabel="assembly (pows, over all ranks)")
    right.set(xlabel="dofs", ylabel="matrix (MB)")
    left.legend()
    figure.savefig(path)


def main() -> None:
    """Print a Markdown table for each suite."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "suites", nargs="*", help=f"of {', '.join(SUITES)}; by default the first five"
    )
    parser.add_argument("--plot", metavar="FILE")
    args, rows = parser.parse_args(), []
    if unknown := set(args.suites) - SUITES.keys():
        parser.error(f"there is no suite {min(unknown)}")
    for suite in args.suites or list(SUITES)[:5]:
        if suite == "peer" and not find_spec("PyNucleus_nl"):
            print("\nPyNucleus cannot be imported, so it is not timed.")
            continue
        print(f"\n{suite}\n\n| " + " | ".join(COLUMNS) + " |\n" + "| --- " * len(COLUMNS) + "|")
        for run in SUITES[suite]:
            rows.append(measure(*run))
            print("| " + " | ".join(show(rows[-1]) for show in COLUMNS.values()) + " |", flush=True)
    if args.plot:
        draw(rows, args.plot)


if __name__ == "__main__":
    main()
