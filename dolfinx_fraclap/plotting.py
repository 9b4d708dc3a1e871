"""Pictures of P1 functions, made without a display."""

from os import PathLike
from typing import Any

import numpy as np
from dolfinx import fem

from .parallel import concatenate, on_root
from .spaces import check_space, gather_mesh


def plot(u: fem.Function, path: str | PathLike[str], title: str = "") -> None:
    """Save a picture of a scalar P1 function. Call it on all ranks.

    Args:
        u: The function. Of a complex one, the real part is shown.
        path: The file, whose suffix chooses the format.
        title: Text above the picture.
    """
    V = u.function_space
    check_space(V)
    points, cells = gather_mesh(V)
    values = concatenate(V.mesh.comm, u.x.array[: V.dofmap.index_map.size_local].real)

    def draw() -> None:
        from matplotlib.figure import Figure
        from matplotlib.tri import Triangulation

        figure = Figure(figsize=(5.6, 4.6), layout="constrained")
        axes = figure.add_subplot(aspect="equal", xlabel="x", ylabel="y")
        axes.set_title(title, parse_math=False)
        size = np.abs(values).max()
        signed = min(-values.min(), values.max()) > 0.05 * size
        colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if signed else {}
        triangles = Triangulation(points[:, 0], points[:, 1], cells)
        field = axes.tripcolor(triangles, values, shading="gouraud", rasterized=True, **colours)
        figure.colorbar(field)
        figure.savefig(path, dpi=120)

    on_root(V.mesh.comm, draw)
