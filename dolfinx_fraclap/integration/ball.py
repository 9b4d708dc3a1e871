"""The paper's exterior: the complement of a ball that the mesh fills with auxiliary cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Reals
from .simplices import format_point

_SLACK = 1e-9  # by which a vertex may lie outside the ball, relative to its radius
ROUNDING = 1e-4  # by which one that was saved with few digits may miss the sphere
_SAG = 0.01  # by which some may lie inside: refinement puts them on the chords of a coarser mesh


@dataclass(frozen=True)
class Ball:
    """The exterior beyond a ball, for ``exterior=``. The gap between mesh and sphere is left out.

    Args:
        radius: The ball's radius.
        center: Its centre. By default the origin.
    """

    radius: float
    center: Sequence[float] = ()

    def __post_init__(self) -> None:
        center = tuple(map(float, self.center))
        if not (0 < self.radius < math.inf and np.isfinite(center).all()):
            raise ValueError(f"A Ball needs a positive radius and a finite center, got {self}.")
        object.__setattr__(self, "radius", float(self.radius))
        object.__setattr__(self, "center", center)


def centre_of(ball: Ball, dim: int) -> Reals:
    """The centre in ``dim`` coordinates. DOLFINx's habit of a trailing zero is accepted."""
    if 0 < len(ball.center) < dim or any(ball.center[dim:]):
        raise ValueError(f"The Ball's center must have {dim} coordinates, got {ball.center}.")
    return np.array(ball.center[:dim] or (0.0,) * dim)


def check_ball(ball: Ball, points: Reals) -> None:
    """Refuse a ball that misses any of a boundary's ``points``, or that they do not fill."""
    distance = np.linalg.norm(points - centre_of(ball, points.shape[1]), axis=1)
    if distance.max() > ball.radius * (1 + _SLACK):
        raise ValueError(
            f"{ball} does not contain the mesh: the vertex "
            f"{format_point(points[distance.argmax()])} is at distance {distance.max():.12g} from "
            "its center. Use that radius, or leave exterior out, which needs no ball."
        )
    if distance.max() < ball.radius * (1 - ROUNDING) or distance.min() < ball.radius * (1 - _SAG):
        raise ValueError(
            f"The mesh does not fill {ball}: its boundary has the vertex "
            f"{format_point(points[distance.argmin()])}, and the space from there to the sphere "
            "would be left out. Mesh it with create_with_ball, or leave exterior out, which needs "
            "no ball."
        )
