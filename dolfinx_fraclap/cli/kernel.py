"""The kernel that the arguments describe, and the name of its operator."""

import argparse
import math
from typing import Any

from ..kernels import Fractional, Kernel, Peridynamic, Tempered

# The flags that each kernel needs, and those that it may have.
KERNELS = {
    "fractional": (Fractional, ("s",), ("horizon",)),
    "tempered": (Tempered, ("s", "decay"), ("horizon",)),
    "peridynamic": (Peridynamic, ("horizon",), ("singularity",)),
}
_PARAMETERS = ("s", "decay", "singularity", "horizon")


def create_kernel(args: argparse.Namespace) -> Kernel:
    """The kernel. A flag that it lacks, or has no use for, is refused."""
    create, needed, optional = KERNELS[args.kernel]
    given = _given(args)
    for name in _PARAMETERS:
        if name in needed and name not in given:
            raise ValueError(f"--{name} is required for the {args.kernel} kernel.")
        if name in given and name not in needed + optional:
            flags = " and ".join(f"--{each}" for each in needed + optional)
            raise ValueError(f"The {args.kernel} kernel has no --{name}. It takes {flags}.")
    return create(**given)


def _given(args: argparse.Namespace) -> dict[str, float]:
    return {name: value for name in _PARAMETERS if (value := getattr(args, name)) is not None}


def is_laplacian(args: argparse.Namespace) -> bool:
    """Whether the operator is the fractional Laplacian itself."""
    return args.kernel == "fractional" and args.horizon in (None, math.inf)


def kernel_figures(args: argparse.Namespace) -> dict[str, Any]:
    """The kernel's part of the JSON."""
    if is_laplacian(args):
        return {"s": args.s}
    finite = {name: value for name, value in _given(args).items() if value < math.inf}
    return {"kernel": args.kernel} | finite


def heading(args: argparse.Namespace, right_side: str) -> str:
    """The equation, for the summary."""
    if is_laplacian(args):
        return f"(−Δ)^{args.s:g} u = {right_side}"
    parameters = ", ".join(f"{name} = {value:g}" for name, value in _given(args).items())
    return f"L u = {right_side} with the {args.kernel} kernel ({parameters})"
