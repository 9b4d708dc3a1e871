"""The choices of `solve_adaptively` that depend on the dimension."""

import math
from typing import NamedTuple


class Settings(NamedTuple):
    """For one dimension. Layers are counted within a typical cell at the boundary."""

    first_h: float  # of a built-in domain: coarse, since three rounds are needed in any case
    least_accuracy: float  # ten times the least tol
    max_dofs: int  # by default: a few gigabytes
    tol_share: float  # of the accuracy. The matrix's true error is several times below its tol.
    least_scale: float  # the true error over the indicator, for a smooth solution
    most_gain: float  # of a round, for which the mesh grows by about five
    least_layers: float
    most_layers: float
    most_grading: float


_PLANE = Settings(
    first_h=0.3,
    least_accuracy=1e-9,
    max_dofs=500_000,
    tol_share=0.1,
    least_scale=1.4,
    most_gain=10,
    least_layers=2,
    most_layers=math.inf,
    most_grading=math.inf,
)
SETTINGS = {
    1: _PLANE._replace(least_scale=0.8),
    2: _PLANE,
    # Thin tetrahedra are dear. Beyond a stretch of about ten, smaller ones are the cheaper.
    3: Settings(
        first_h=0.45,
        least_accuracy=1e-5,
        max_dofs=50_000,
        tol_share=0.2,
        least_scale=1.4,
        most_gain=3,
        least_layers=2,
        most_layers=3,
        most_grading=2,
    ),
}
