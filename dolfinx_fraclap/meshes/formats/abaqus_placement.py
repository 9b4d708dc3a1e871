"""Where Abaqus puts nodes: local systems of coordinates, and the positions of instances."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from .abaqus_cards import Card, numbers_in
from .errors import RefusalError, unsupported
from .text import reals

_ROTATION_SIZE = 7  # two points on the axis, and the angle in degrees


class Placement(NamedTuple):
    """The rigid motion x ↦ matrix x + shift."""

    matrix: NDArray[np.float64] = np.eye(3)
    shift: NDArray[np.float64] = np.zeros(3)

    def apply(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """The moved points, (point, 3)."""
        return points @ self.matrix.T + self.shift


def instance_placement(card: Card) -> Placement:
    """The motion of an *Instance: first a translation, then a rotation about an axis."""
    rows = [reals(numbers_in(line)) for line in card.lines]
    shift = np.zeros(3)
    if rows and len(rows[0]) <= 3:
        shift = _padded(rows.pop(0), 3)
    if not rows:
        return Placement(shift=shift)
    rotation = _padded(rows[0], _ROTATION_SIZE)
    start, end, angle = rotation[:3], rotation[3:6], rotation[6]
    if angle == 0:
        return Placement(shift=shift)
    matrix = Rotation.from_rotvec(angle * _unit(end - start, card), degrees=True).as_matrix()
    return Placement(matrix, start + matrix @ (shift - start))


def system_placement(card: Card) -> Placement:
    """The motion of a *System: its origin, a point on its x axis, and one in its xy plane."""
    if not card.lines:
        return Placement()
    first = _padded(reals(numbers_in(card.lines[0])), 9)
    origin, on_axis, in_plane = first.reshape(3, 3)
    if len(card.lines) > 1:
        in_plane = _padded(reals(numbers_in(card.lines[1])), 3)
    if len(numbers_in(card.lines[0])) <= 3:
        return Placement(shift=origin)
    if len(card.lines) > 1 or in_plane.any():
        z = _unit(np.cross(on_axis - origin, in_plane - origin), card)
    else:
        z = np.array([0.0, 0.0, 1.0])
    y = _unit(np.cross(z, on_axis - origin), card)
    return Placement(np.column_stack([np.cross(y, z), y, z]), origin)


def rectangular(points: NDArray[np.float64], system: str) -> NDArray[np.float64]:
    """The x, y and z of nodes that are given with the option SYSTEM."""
    if "RECTANGULAR".startswith(system.upper()):
        return points
    if not "CYLINDRICAL".startswith(system.upper()):
        raise unsupported(f"has *NODE, SYSTEM={system}", "Give the nodes as x, y and z.")
    radius, angle, z = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def _padded(values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    return np.pad(values, (0, size))[:size]


def _unit(vector: NDArray[np.float64], card: Card) -> NDArray[np.float64]:
    if not vector.any():
        raise RefusalError(
            f"it has a *{card.keyword} whose points {card.lines[-1]!r} define no axis. Move them "
            "apart."
        )
    return vector / np.linalg.norm(vector)
