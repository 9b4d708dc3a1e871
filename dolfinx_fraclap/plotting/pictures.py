"""Draw fields with Matplotlib."""

import math
from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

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
    path: str | PathLike[str] | None = None,
    title: str | Sequence[str] = "",
    *,
    ax: Any = None,
) -> Any:
    """Draw a scalar function, or several side by side. Call it on all ranks.

    Each cell is drawn from the values at its corners. In 3D it shows the section z = constant
    through the largest value. A function on more than 200,000 cells is drawn from samples, about
    one for each pixel. Of an infinite collar it shows only the nearest part.

    Args:
        u: The function or functions. Of a complex one, the real part is shown.
        path: A file for the picture, whose suffix chooses the format. Without one, the picture is a
            figure of pyplot: a notebook shows it, and in a script ``plt.show()`` does.
        title: Text above the picture, or one for each function. It is shown letter for letter.
        ax: Your own Matplotlib axes to draw on, or one for each function. Only rank 0's count.

    Returns:
        The axes, or for several functions a list of them. Other ranks than 0 get None.
    """
    functions = [u] if isinstance(u, fem.Function) else list(u)
    titles = [title] * len(functions) if isinstance(title, str) else list(title)
    if not functions or len(titles) != len(functions):
        raise ValueError(f"plot got {len(functions)} function(s) and {len(titles)} title(s).")
    comm = functions[0].function_space.mesh.comm
    panels = draw(functions, titles, COORDINATES, ax, is_shown=path is None)
    if path is not None:
        file = Path(path) if Path(path).suffix else Path(path).with_suffix(".png")
        with written(comm, file, partial(save, comm, panels)):
            pass
    return panels[0] if panels and isinstance(u, fem.Function) else panels


def draw(
    functions: Sequence[fem.Function],
    titles: Sequence[str],
    axis_names: Sequence[str],
    given: Any = None,
    is_shown: bool = False,
) -> list[Any] | None:
    """Draw on the ``given`` axes or on a new figure. All ranks call it, and rank 0 gets axes."""
    fields = [collect_field(shown_part(function)) for function in functions]

    def draw_all() -> list[Any]:
        panels = _create_panels(len(fields), is_shown) if given is None else list(np.ravel(given))
        if len(panels) != len(fields):
            raise ValueError(f"plot got {len(fields)} function(s) and {len(panels)} axes.")
        for axes, field, text in zip(panels, fields, titles, strict=True):
            if text:
                axes.set_title(text, parse_math=isinstance(text, Typeset))
            (_draw_intervals if field.points.shape[1] == 1 else _draw_triangles)(axes, field)
            section = "" if field.level is None else f", in the section z = {field.level:.3g}"
            axes.set_xlabel(axis_names[0] + section)
            if field.points.shape[1] > 1:
                axes.set_ylabel(axis_names[1])
        return panels

    return on_root(functions[0].function_space.mesh.comm, draw_all)


def save(comm: MPI.Comm, panels: Any, path: Path) -> None:
    """Write the figure that `draw` has returned the axes of. Call it on all ranks."""
    on_root(comm, lambda: panels[0].figure.figure.savefig(path, dpi=100))


def _create_panels(count: int, is_shown: bool) -> list[Any]:
    if is_shown:
        from matplotlib.pyplot import figure as create_figure
    else:  # pyplot would keep the figure, and might look for a display
        from matplotlib.figure import Figure as create_figure  # type: ignore[assignment]
    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows, scale = math.ceil(count / columns), 1 if count == 1 else 0.7
    figure = create_figure(
        figsize=(5.6 * scale * columns, 4.6 * scale * rows), layout="constrained"
    )
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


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
