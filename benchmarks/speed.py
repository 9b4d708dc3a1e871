"""Time assembly and solve on the unit disc, over sizes and ranks, beside PyNucleus if present.

    python -m benchmarks.speed [--triangles N ...] [--ranks R ...] [--peer-limit N]

Each run is a process of its own with one BLAS thread per rank, so that its peak memory is its own.
"""

import argparse
import json
import sys
from importlib.util import find_spec

from tests.support import run_python

COLUMNS = {
    "code": "{}",
    "triangles": "{:,}",
    "dofs": "{:,}",
    "ranks": "{}",
    "assembly (s)": "{:.2f}",
    "pows per triangle": "{:,.0f}",
    "solve (s)": "{:.2f}",
    "iterations": "{}",
    "∫u": "{:.6f}",
    "peak of a rank (MB)": "{:,.0f}",
}
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def measure(code: str, triangles: int, ranks: int) -> dict[str, object]:
    """The figures of one run."""
    run = run_python(
        "-m", "benchmarks.one_run", code, triangles, ranks=ranks, env=ONE_THREAD, timeout=None
    )
    if run.returncode:
        sys.exit(run.stderr)
    return json.loads(run.stdout.splitlines()[-1])


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--triangles", type=int, nargs="+", default=[1000, 4228, 8000, 16000, 32000]
    )
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--peer-limit", type=int, default=8000, help="PyNucleus's largest mesh")
    parser.add_argument(
        "--repeats", type=int, default=3, help="report the quickest of so many runs"
    )
    args = parser.parse_args()
    peer = find_spec("PyNucleus_nl") is not None
    print("| " + " | ".join(COLUMNS) + " |\n" + "| --- " * len(COLUMNS) + "|")
    for triangles in args.triangles:
        runs = [("dense", ranks, args.repeats) for ranks in args.ranks]
        runs += [("PyNucleus", 1, 1)] * (peer and triangles <= args.peer_limit)
        for code, ranks, repeats in runs:
            rows = [measure(code, triangles, ranks) for _ in range(repeats)]
            row = min(rows, key=lambda row: row["assembly (s)"])
            cells = [layout.format(row[name]) for name, layout in COLUMNS.items()]
            print("| " + " | ".join(cells) + " |", flush=True)
    if not peer:
        print("\nPyNucleus cannot be imported, so it was not timed.")


if __name__ == "__main__":
    main()
