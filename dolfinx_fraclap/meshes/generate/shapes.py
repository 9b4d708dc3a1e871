"""The shapes of the built-in domains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from typing_extensions import override

Point = tuple[float, ...]  # three coordinates


class Shape(Protocol):
    """A shape in one, two or three dimensions."""

    @property
    def dim(self) -> int:
        """The dimension."""

    def build(self, occ: Any) -> int:
        """Add the shape to gmsh's OpenCASCADE kernel, and return its tag."""

    def distance(self, point: Point) -> float:
        """The distance from a point to the boundary."""

    def farthest(self, point: Point) -> float:
        """The radius of the smallest ball about a point that holds the shape."""

    def measures(self) -> tuple[float, float]:
        """The measure of the shape, and the measure of its boundary."""

    def widened(self, width: float) -> "Shape":
        """A shape that holds this one with ``width`` to spare."""


@dataclass(frozen=True)
class RoundShape(Shape):
    """An interval, a disc or a ball."""

    dim: int = 2
    radius: float = 1.0
    centre: Point = (0.0, 0.0, 0.0)

    @override
    def build(self, occ: Any) -> int:
        if self.dim == 1:
            ends = (occ.addPoint(self.centre[0] + r, 0, 0) for r in (-self.radius, self.radius))
            return occ.addLine(*ends)
        if self.dim == 2:
            return occ.addDisk(*self.centre, self.radius, self.radius)
        return occ.addSphere(*self.centre, self.radius)

    @override
    def distance(self, point: Point) -> float:
        return abs(self.radius - math.dist(point, self.centre))

    @override
    def farthest(self, point: Point) -> float:
        return self.radius + math.dist(point, self.centre)

    @override
    def measures(self) -> tuple[float, float]:
        volume = math.pi ** (self.dim / 2) / math.gamma(self.dim / 2 + 1) * self.radius**self.dim
        return volume, volume * self.dim / self.radius

    @override
    def widened(self, width: float) -> Shape:
        return RoundShape(self.dim, self.radius + width, self.centre)


@dataclass(frozen=True)
class Polygon(Shape):
    """A polygon, counter-clockwise."""

    corners: Sequence[tuple[float, float]]
    dim: int = 2

    def _sides(self) -> list[tuple[tuple[float, float], tuple[float, float]]]:
        return list(zip(self.corners, [*self.corners[1:], self.corners[0]], strict=True))

    @override
    def build(self, occ: Any) -> int:
        tags = {corner: occ.addPoint(*corner, 0) for corner in self.corners}
        sides = [occ.addLine(tags[p], tags[q]) for p, q in self._sides()]
        return occ.addPlaneSurface([occ.addCurveLoop(sides)])

    @override
    def distance(self, point: Point) -> float:
        (x, y), distances = point[:2], []
        for (px, py), (qx, qy) in self._sides():
            dx, dy = qx - px, qy - py
            t = min(max(((x - px) * dx + (y - py) * dy) / (dx * dx + dy * dy), 0), 1)
            distances.append(math.hypot(x - px - t * dx, y - py - t * dy))
        return min(distances)

    @override
    def farthest(self, point: Point) -> float:
        return max(math.dist(point[:2], corner) for corner in self.corners)

    @override
    def measures(self) -> tuple[float, float]:
        area = sum(p[0] * q[1] - p[1] * q[0] for p, q in self._sides()) / 2
        return area, sum(math.dist(p, q) for p, q in self._sides())

    @override
    def widened(self, width: float) -> Shape:
        return _square(max(abs(x) for corner in self.corners for x in corner) + width)


@dataclass(frozen=True)
class Cube(Shape):
    """A cube about the origin."""

    half: float = 1.0
    dim: int = 3

    @override
    def build(self, occ: Any) -> int:
        return occ.addBox(*[-self.half] * 3, *[2 * self.half] * 3)

    @override
    def distance(self, point: Point) -> float:
        beyond = [abs(x) - self.half for x in point]
        return math.hypot(*(max(x, 0) for x in beyond)) - min(max(beyond), 0)

    @override
    def farthest(self, point: Point) -> float:
        return math.hypot(*(abs(x) + self.half for x in point))

    @override
    def measures(self) -> tuple[float, float]:
        return 8 * self.half**3, 24 * self.half**2

    @override
    def widened(self, width: float) -> Shape:
        return Cube(self.half + width)


def _square(half: float) -> Polygon:
    return Polygon([(-half, -half), (half, -half), (half, half), (-half, half)])


DOMAINS: dict[str, Shape] = {
    "interval": RoundShape(1),
    "disc": RoundShape(2),
    "square": _square(1.0),
    "lshape": Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]),
    "ball": RoundShape(3),
    "cube": Cube(),
}


def find_shape(name: str) -> Shape:
    """The shape of a built-in domain. Any other name is refused."""
    if name not in DOMAINS:
        raise ValueError(
            f"The built-in domains are {', '.join(DOMAINS)}, got {name!r}. A mesh file is read by "
            "read_mesh(comm, path)."
        )
    return DOMAINS[name]
