"""The shapes of the built-in domains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_Point = tuple[float, float]


@dataclass(frozen=True)
class Disc:
    """A disc."""

    radius: float
    centre: _Point = (0.0, 0.0)

    def build(self, occ: Any) -> int:
        """Add the shape to gmsh's OpenCASCADE kernel, and return its tag."""
        return occ.addDisk(*self.centre, 0, self.radius, self.radius)

    def distance(self, x: float, y: float) -> float:
        """From a point to the boundary."""
        return abs(self.radius - math.dist((x, y), self.centre))

    def farthest(self, point: _Point) -> float:
        """The radius of the smallest ball about a point that holds the shape."""
        return self.radius + math.dist(point, self.centre)

    def measures(self) -> tuple[float, float]:
        """Area and perimeter."""
        return math.pi * self.radius**2, 2 * math.pi * self.radius

    def widened(self, width: float) -> "Disc":
        """A shape that holds this one with ``width`` to spare."""
        return Disc(self.radius + width, self.centre)


@dataclass(frozen=True)
class Polygon:
    """A polygon, counter-clockwise."""

    corners: Sequence[_Point]

    def _sides(self) -> list[tuple[_Point, _Point]]:
        return list(zip(self.corners, [*self.corners[1:], self.corners[0]], strict=True))

    def build(self, occ: Any) -> int:
        """Add the shape to gmsh's OpenCASCADE kernel, and return its tag."""
        tags = {corner: occ.addPoint(*corner, 0) for corner in self.corners}
        sides = [occ.addLine(tags[p], tags[q]) for p, q in self._sides()]
        return occ.addPlaneSurface([occ.addCurveLoop(sides)])

    def distance(self, x: float, y: float) -> float:
        """From a point to the boundary."""
        distances = []
        for (px, py), (qx, qy) in self._sides():
            dx, dy = qx - px, qy - py
            t = min(max(((x - px) * dx + (y - py) * dy) / (dx * dx + dy * dy), 0), 1)
            distances.append(math.hypot(x - px - t * dx, y - py - t * dy))
        return min(distances)

    def farthest(self, point: _Point) -> float:
        """The radius of the smallest ball about a point that holds the shape."""
        return max(math.dist(point, corner) for corner in self.corners)

    def measures(self) -> tuple[float, float]:
        """Area and perimeter."""
        area = sum(p[0] * q[1] - p[1] * q[0] for p, q in self._sides()) / 2
        return area, sum(math.dist(p, q) for p, q in self._sides())

    def widened(self, width: float) -> "Polygon":
        """A shape that holds this one with ``width`` to spare."""
        return _square(max(abs(x) for corner in self.corners for x in corner) + width)


def _square(half: float) -> Polygon:
    return Polygon([(-half, -half), (half, -half), (half, half), (-half, half)])


Shape = Disc | Polygon
DOMAINS: dict[str, Shape] = {
    "disc": Disc(1.0),
    "square": _square(1.0),
    "lshape": Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]),
}
