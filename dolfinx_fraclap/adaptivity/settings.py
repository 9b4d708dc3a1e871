"""The choices of `solve_adaptively` that depend on the dimension."""

import math
from typing import NamedTuple


class Settings(NamedTuple):
    """The constants of the adaptive loop in one dimension."""

    first_h: float  # of a built-in domain: coarse, since three rounds are needed in any case
    least_accuracy: float  # that of the least tol
    max_dofs: int  # by default: a few gigabytes
    quick_dofs: int  # up to here it refines even toward an accuracy that is out of reach
    tol_share: float  # of the error that a round is to have
    finest: float  # the share of the accuracy, down to which tol follows that error
    least_scale: float  # the true error over the indicator, as measured for large s
    safety: float  # the fall of the error over the change, at most
    most_gain: float  # of a round, for which the mesh grows by about five
    adds_layers: bool  # or else only the cells at the boundary are cut, and only once
    most_grading: float
    most_bisections: int  # of a cell in one round, for its data
    probe_cells: int  # into which the whole of Ω is divided to look at the data
    probe_halvings: tuple[int, int]  # the least and the most, of a cell that is looked at
    probe_grading: float  # of the probe's cells, toward the ends of the cell that they lie in
    oscillation: float  # what a continuous function misses of a jump, over a line in each cell


_PLANE = Settings(
    first_h=0.3,
    least_accuracy=1e-9,
    max_dofs=500_000,
    quick_dofs=20_000,
    tol_share=0.1,
    finest=1e-3,
    least_scale=1.4,
    safety=1.25,  # interpolation smooths the old solution
    most_gain=10,
    adds_layers=True,
    most_grading=math.inf,
    most_bisections=3,
    probe_cells=2**17,
    probe_halvings=(1, 7),
    probe_grading=1,
    oscillation=3,
)
SETTINGS = {
    # On a line the error has so few cells that the plane's safety leaves no margin. A jump in the
    # data is one point there, and the probe must see it however close a vertex has come to it.
    1: _PLANE._replace(
        least_scale=1.2,
        safety=1.5,
        most_bisections=5,
        probe_cells=2**15,
        probe_halvings=(4, 12),
        probe_grading=3,
        oscillation=1,
    ),
    2: _PLANE,
    # Thin tetrahedra are dear. Beyond a stretch of about six, smaller ones are the cheaper.
    3: Settings(
        first_h=0.33,
        least_accuracy=1e-5,
        max_dofs=50_000,
        quick_dofs=2000,
        tol_share=0.2,
        finest=1,
        least_scale=1.0,
        safety=1,  # it also loses the old layer, which makes the change larger
        most_gain=4,
        adds_layers=False,
        most_grading=2.5,
        most_bisections=2,
        probe_cells=2**19,
        probe_halvings=(1, 5),
        probe_grading=1,
        oscillation=3,
    ),
}
