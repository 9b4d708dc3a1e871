"""The command line of the benchmarks that print one line for each run."""

import resource
import sys
from ast import literal_eval
from collections.abc import Callable, Sequence
from typing import Any

from tests.support import run_python

from .speed import ONE_THREAD


def run_each(module: str, usage: Any, works: Sequence[Callable[..., str]], runs: list[str]) -> None:
    """Run the work that the arguments name. With none, give each of the ``runs`` a process."""
    words, by_name = sys.argv[1:], {work.__name__: work for work in works}
    if not words:
        for run in runs:
            done = run_python("-m", module, *run.split(), env=ONE_THREAD)
            print(done.stdout + done.stderr, end="", flush=True)
    elif words[0] in by_name:
        result = by_name[words[0]](*(w if w[0].isalpha() else literal_eval(w) for w in words[1:]))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{' '.join(words)}: {result}; {peak:.2f} GB")
    else:
        sys.exit(usage)
