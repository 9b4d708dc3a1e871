"""Draw fields with Matplotlib."""

import math
from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from ..meshes.embedding import COORDINATES
from ..meshes.generate.collar import shown_part
from ..runtime.mpi.parallel import on_root
from ..runtime.outputs import written
from .fields import Field, collect_field

_COLUMNS = 3
_LEVELS = 80


class Typeset(str):
    """A title of our own, in Matplotlib's mathtext. Any other title is shown letter for letter."""


def equation_title(s: float, rest: str) -> Typeset:
    """The title "(−Δ)^s u = " with s as an exponent, and then ``rest`` letter for letter."""
    exponent = f"{s:g}".replace("-", "{-}")  # the braces keep 1e-05 from being spaced as 1e − 05
    literal = rest.replace("$", r"\$")  # outside a formula, no other character has a meaning
    return Typeset(rf"$(-\Delta)^{{\mathrm{{{exponent}}}}}\,u$ = {literal}")


def plot(
    u: fem.Function | Sequence[fem.Function],
    path: str | PathLike[str],
    title: str | Sequence[str] = "",
) -> None:
    """Save a picture of a scalar function, or of several side by side. Call it on all ranks.

    Each cell is drawn from the values at its corners. In 3D it shows the section z = constant
    through the largest value. A function on more than 200,000 cells is drawn from samples, about
    one for each pixel. Of an infinite collar it shows only the nearest part.

    Args:
        u: The function or functions. Of a complex one, the real part is shown.
        path: The file, whose suffix chooses the format.
        title: Text above the picture, or one for each function. It is shown letter for letter.
    """
    functions = [u] if isinstance(u, fem.Function) else list(u)
    titles = [title] * len(functions) if isinstance(title, str) else list(title)
    if not functions or len(titles) != len(functions):
        raise ValueError(f"plot got {len(functions)} function(s) and {len(titles)} title(s).")
    file = Path(path) if Path(path).suffix else Path(path).with_suffix(".png")
    with written(
        functions[0].function_space.mesh.comm, file, partial(draw, functions, titles, COORDINATES)
    ):
        pass


def draw(
    functions: Sequence[fem.Function], titles: Sequence[str], axis_names: Sequence[str], path: Path
) -> None:
    """Write the picture that `plot` describes straight into a file. Call it on all ranks."""
    fields = [collect_field(shown_part(function)) for function in functions]

    def save() -> None:
        from matplotlib.figure import Figure

        columns = 2 if len(fields) == 4 else min(len(fields), _COLUMNS)
        rows, scale = math.ceil(len(fields) / columns), 1 if len(fields) == 1 else 0.7
        figure = Figure(figsize=(5.6 * scale * columns, 4.6 * scale * rows), layout="constrained")
        for k, (field, text) in enumerate(zip(fields, titles, strict=True), 1):
            axes = figure.add_subplot(rows, columns, k)
            axes.set_title(text, parse_math=isinstance(text, Typeset))
            (_draw_intervals if field.points.shape[1] == 1 else _draw_triangles)(axes, field)
            section = "" if field.level is None else f", in the section z = {field.level:.3g}"
            axes.set_xlabel(axis_names[0] + section)
            if field.points.shape[1] > 1:
                axes.set_ylabel(axis_names[1])
        figure.savefig(path, dpi=100)

    on_root(functions[0].function_space.mesh.comm, save)


def _draw_triangles(axes: Any, field: Field) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    points, cells, values, _ = field
    size = np.abs(values).max()
    signed = min(-values.min(), values.max()) > 0.05 * size
    low, high = (-size, size) if signed else MaxNLocator().nonsingular(values.min(), values.max())
    scale = ScalarMappable(Normalize(low, high), "RdBu_r" if signed else None)
    # Contours, since Gouraud shading draws spikes at the tips of thin triangles.
    levels = np.linspace(low, high, _LEVELS)
    axes.tricontourf(*points.T, cells, values, levels, cmap=scale.cmap, extend="both")
    axes.set(aspect="equal", rasterization_zorder=1.5)
    axes.use_sticky_edges = False
    axes.locator_params(nbins=5)
    axes.figure.colorbar(scale, ax=axes)


def _draw_intervals(axes: Any, field: Field) -> None:
    x, y = (
        np.pad(w[field.cells], ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        for w in (field.points[:, 0], field.values)
    )
    axes.plot(x, y, solid_capstyle="round")
