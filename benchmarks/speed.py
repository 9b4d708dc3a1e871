"""Time assembly and solve on the unit interval, disc and ball.

    python -m benchmarks.speed [SUITE ...] [--all-columns] [--plot FILE]

With no suite it prints the table of docs/performance.md, and --plot draws that page's picture.
Each run is a process of its own with one BLAS thread per rank, so that its peak memory is its own.
"""

import argparse
import json
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from itertools import product
from statistics import median
from typing import Any

import numpy as np

from tests.support import run_python

# Runs as (code, cells, dimension, ranks).
SUITES = {
    "summary": [
        ("dense", 4228, 2, 1),
        ("dense", 16000, 2, 1),
        ("h2", 20000, 2, 1),
        ("h2", 200000, 2, 2),
        ("dense", 20000, 3, 2),
    ],
    "dense": [
        *product(["dense"], [4228, 8000, 32000], [2], [1]),
        *product(["dense"], [16000], [2], [1, 2]),
    ],
    "h2": [
        *product(["h2"], [4228, 8000, 20000, 128000], [2], [1]),
        *product(["h2"], [20000, 200000], [2], [2]),
    ],
    "peer": [
        *product(["dense", "PyNucleus dense"], [4228], [2], [1]),
        *product(["h2", "PyNucleus h2"], [4228, 20000], [2], [1]),
    ],
    "tempered": [("tempered dense", 4228, 2, 1), ("tempered h2", 20000, 2, 1)],
    "3d": [*product(["dense", "h2"], [20000], [3], [2])],
    "crossover": [
        *product(["dense", "h2"], [1000, 2000], [1], [1]),
        *product(["dense", "h2"], [4228, 8000], [2], [1]),
        *product(["dense", "h2"], [56000], [3], [2]),
    ],
    "large": [("h2", 2_020_000, 2, 2), ("h2", 590_000, 3, 2)],
    "traffic": [*product(["h2"], [128000], [2], [2, 4, 8])],
}
DOMAINS = {1: "interval", 2: "disc", 3: "ball"}


def problem_of(row: dict[str, Any]) -> str:
    """The domain, and the kernel or the code where it is not the usual one."""
    qualifiers = row["code"].split()[:-1]
    return ", ".join([f"{row['dim']}D {DOMAINS[row['dim']]}", *qualifiers])


def format_of(row: dict[str, Any]) -> str:
    """The matrix's format."""
    return "H²" if row["code"].endswith("h2") else "dense"


COLUMNS = {
    "problem": problem_of,
    "dofs": lambda row: f"{row['dofs']:,}",
    "format": format_of,
    "ranks": lambda row: str(row["ranks"]),
    "assembly (s)": lambda row: f"{row['assembly']:.2f}",
    "solve (s)": lambda row: f"{row['solve']:.2f}",
    "peak memory (MB)": lambda row: f"{row['peak'] / 1e6:,.0f}",
}
FURTHER_COLUMNS = {
    "cells": lambda row: f"{row['cells']:,}",
    "pows per cell": lambda row: (
        f"{round(row['assembly'] * row['ranks'] / row['cells'] / row['pow'], -2):,.0f}"
    ),
    "pow (ns)": lambda row: f"{1e9 * row['pow']:.0f}",
    "iterations": lambda row: str(row["iterations"]),
    "product (ms)": lambda row: f"{1e3 * row['product']:.1f}",
    "stored (kB/dof)": lambda row: f"{row['stored'] / row['dofs'] / 1e3:.1f}",
    "sent (kB)": lambda row: f"{row['sent'] / 1e3:,.0f}" if row.get("sent") else "",
    "energy error": lambda row: f"{row['error']:.4f}" if "error" in row else "",
}
# The one side-by-side run that docs/performance.md describes, as (format, cells, PyNucleus's pows
# per cell, ours). It is recorded because few machines have PyNucleus. Replace all of it or none.
SIDE_BY_SIDE = [
    ("dense", 4272, 180_000, 2700),
    ("H²", 4272, 115_100, 2700),
    ("H²", 20023, 169_800, 2100),
]
SIDE_BY_SIDE_POW = 9.6e-9  # seconds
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


def print_table(rows: Iterable[dict[str, Any]], all_columns: bool) -> list[dict[str, Any]]:
    """Print each row as Markdown when it arrives, then the machine's speed. Return the rows."""
    columns = COLUMNS | FURTHER_COLUMNS if all_columns else COLUMNS
    print("| " + " | ".join(columns) + " |\n" + "| --- " * len(columns) + "|")
    printed = []
    for row in rows:
        print("| " + " | ".join(show(row) for show in columns.values()) + " |", flush=True)
        printed.append(row)
    nanoseconds = 1e9 * median(row["pow"] for row in printed)
    print(f"\nDuring these runs, one call of the C library's `pow` took {nanoseconds:.0f} ns.")
    return printed


def draw(rows: list[dict[str, Any]], path: str) -> None:
    """The times of ``rows``, and beside them the recorded comparison with PyNucleus."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_times(left, rows)
    _draw_comparison(right)
    figure.savefig(path)


def _draw_times(axes: Any, rows: list[dict[str, Any]]) -> None:
    series: dict[str, dict[int, float]] = {}
    for row in sorted(rows, key=lambda row: (row["dofs"], row["ranks"])):
        times = series.setdefault(f"{problem_of(row)}, {format_of(row)}", {})
        # Of several runs on one mesh, the one on the fewest ranks is drawn.
        times.setdefault(row["dofs"], (row["assembly"] + row["solve"]) * row["ranks"])
    for label, times in series.items():
        axes.loglog(list(times), list(times.values()), "o-", label=label)
    axes.set(title="Assembly and solve", xlabel="dofs", ylabel="seconds × ranks")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.grid(which="both", alpha=0.3)
    axes.legend(loc="lower right")


def _draw_comparison(axes: Any) -> None:
    kinds, cells, theirs, ours = map(np.array, zip(*SIDE_BY_SIDE, strict=True))
    places = np.arange(len(cells))
    for label, pows, shift, colour in (
        ("dolfinx_fraclap", ours, -0.2, "C3"),
        ("PyNucleus", theirs, 0.2, "C7"),
    ):
        seconds = pows * cells * SIDE_BY_SIDE_POW
        bars = axes.barh(places + shift, seconds, 0.4, label=label, color=colour)
        axes.bar_label(bars, fmt="%.2g s", padding=3)
    names = [f"{kind},\n{count:,} triangles" for kind, count in zip(kinds, cells, strict=True)]
    axes.set_yticks(places, names)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.spines[["left", "top", "right"]].set_visible(False)  # the left one would hide our bars
    axes.set(title="Assembly on one core, side by side", xlabel="seconds")
    axes.legend()


def main() -> None:
    """Print a Markdown table for each suite."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", help=f"of {', '.join(SUITES)}; by default summary")
    parser.add_argument(
        "--all-columns", action="store_true", help=f"also print {', '.join(FURTHER_COLUMNS)}"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the times")
    args, rows = parser.parse_args(), []
    if unknown := set(args.suites) - SUITES.keys():
        parser.error(f"there is no suite {min(unknown)}")
    for suite in args.suites or ["summary"]:
        if suite == "peer" and not find_spec("PyNucleus_nl"):
            print("\nPyNucleus cannot be imported, so it is not timed.")
            continue
        if len(args.suites) > 1:
            print(f"\n{suite}\n")
        rows += print_table((measure(*run) for run in SUITES[suite]), args.all_columns)
    if args.plot and rows:
        draw(rows, args.plot)


if __name__ == "__main__":
    main()
