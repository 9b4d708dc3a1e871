"""Meshes as (points, cells), many of them unkind to quadrature."""

from itertools import permutations

import gmsh
import numpy as np
from scipy.spatial import Delaunay


def generate(build, size, dim=2):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, lc: size(x, y))
        gmsh.model.mesh.generate(dim)
        tags, xyz, _ = gmsh.model.mesh.getNodes()
        nodes = gmsh.model.mesh.getElementsByType(2 if dim == 2 else 4)[1]
    finally:
        gmsh.finalize()
    points = np.zeros((int(tags.max()) + 1, dim))
    points[tags] = xyz.reshape(-1, 3)[:, :dim]
    return compact(points, nodes.reshape(-1, dim + 1))


def compact(points, cells):
    used, numbers = np.unique(cells, return_inverse=True)
    return points[used], numbers.reshape(cells.shape).astype(np.int64)


def disc(h, graded=False):
    def size(x, y):
        return max(h * h, h * max(1 - np.hypot(x, y), 0) ** 0.5) if graded else h

    return generate(lambda occ: occ.addDisk(0, 0, 0, 1, 1), size)


def lshape(h, smallest):
    def build(occ):
        occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addRectangle(0, 0, 0, 1, 1))])

    return generate(build, lambda x, y: min(h, smallest + 0.6 * np.hypot(x, y)))


def grid(xs, ys):
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
    n = np.arange(len(points)).reshape(len(xs), len(ys))
    a, b, c, d = (k.ravel() for k in (n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]))
    return points.astype(float), np.concatenate([np.stack([a, b, c], 1), np.stack([a, d, c], 1)])


def rectangle(nx, ny, width=1.0, height=1.0, at=(0.0, 0.0)):
    return grid(at[0] + np.linspace(0, width, nx + 1), at[1] + np.linspace(0, height, ny + 1))


def join(*parts):
    starts = np.cumsum([0] + [len(points) for points, _ in parts[:-1]])
    cells = [cells + start for (_, cells), start in zip(parts, starts, strict=True)]
    return np.concatenate([points for points, _ in parts]), np.concatenate(cells)


def without(mesh, removed):
    points, cells = mesh
    return compact(points, cells[~removed(*points[cells].mean(axis=1).T)])


def mapped(mesh, matrix):
    return mesh[0] @ np.array(matrix, float).T, mesh[1]


def scattered(count, seed, dim=2):
    """The Delaunay mesh of random points: all shapes of cell, and slivers along the hull."""
    points = np.random.default_rng(seed).random((count, dim))
    return compact(points, Delaunay(points).simplices)


def _cluster(rng, dim, count):
    """Half of the points lie in a cloud that is 10 to 100 times as small as the domain."""
    cloud = rng.normal(rng.uniform(0.2, 0.8, dim), 0.1 ** rng.uniform(1, 2), (count // 2, dim))
    return np.concatenate([cloud, rng.random((count - len(cloud), dim))])


def _shaken_lattice(rng, dim, count, grading):
    """Each point moves by up to a quarter of a step, before the first axis is graded."""
    side = round(count ** (1 / dim))
    lattice = np.indices([side] * dim).reshape(dim, -1).T
    points = (lattice + rng.uniform(0.25, 0.75, lattice.shape)) / side
    points[:, 0] **= grading
    return points


RANDOM_POINTS = {
    "scattered": lambda rng, dim, count: rng.random((count, dim)),
    "clustered": _cluster,
    "jittered": lambda rng, dim, count: _shaken_lattice(rng, dim, count, 1),
    "layered": lambda rng, dim, count: _shaken_lattice(rng, dim, count, rng.uniform(1.5, 3)),
}


def random_mesh(family, dim, count, seed):
    """Delaunay cells of a family's points, sheared and squeezed. Odd seeds have a round hole."""
    rng = np.random.default_rng(seed)
    points = RANDOM_POINTS[family](rng, dim, count)
    cells = Delaunay(points).simplices
    spokes = points[cells[:, 1:]] - points[cells[:, :1]]
    fullness = abs(np.linalg.det(spokes)) / np.linalg.norm(spokes, axis=2).max(axis=1) ** dim
    distances = np.linalg.norm(points[cells].mean(axis=1) - rng.random(dim), axis=1)
    is_sliver = fullness < {2: 1e-4, 3: 2e-3}[dim]  # on which a reference would lose its digits
    is_kept = ~is_sliver & (distances > 0.25 * (seed % 2))
    shear = np.eye(dim) + rng.uniform(-0.3, 0.3, (dim, dim))
    shear[0] /= rng.uniform(1, {2: 10, 3: 3}[dim])
    return mapped(compact(points, cells[is_kept]), shear)


def slit(n):
    """A square cut from the middle of a side to its centre. The lips differ by round-off."""
    points, cells = rectangle(2 * n, 2 * n)
    lip = np.flatnonzero(np.isclose(points[:, 1], 0.5) & (points[:, 0] > 0.5 + 1e-9))
    upper = np.arange(len(points))
    upper[lip] = len(points) + np.arange(len(lip))
    above = points[cells].mean(axis=1)[:, 1] > 0.5
    cells[above] = upper[cells[above]]
    return np.concatenate([points, points[lip]]), cells


def fan(spokes):
    angles = np.linspace(0, 2 * np.pi, spokes, endpoint=False)
    rim = np.arange(1, spokes + 1)
    points = np.concatenate([[[0.1, 0.0]], np.column_stack([np.cos(angles), np.sin(angles)])])
    return points, np.column_stack([0 * rim, rim, np.roll(rim, -1)])


def line(xs):
    return np.array(xs, float)[:, None], np.arange(len(xs) - 1)[:, None] + np.arange(2)


def ball(h):
    return generate(lambda occ: occ.addSphere(0, 0, 0, 1), lambda x, y: h, 3)


def box(xs, ys, zs):
    """Six tetrahedra to a brick, one for each path along its edges."""
    points = np.stack(np.meshgrid(xs, ys, zs, indexing="ij"), axis=-1).reshape(-1, 3)
    first = np.arange(len(points)).reshape(len(xs), len(ys), len(zs))[:-1, :-1, :-1].ravel()
    paths = np.cumsum(
        [(0, *steps) for steps in permutations((1, len(zs), len(zs) * len(ys)))], axis=1
    )
    return points.astype(float), (first[:, None, None] + paths).reshape(-1, 4)


def prisms(heights):
    """A hexagon of six triangles, extruded. Each layer is the mirror image of the one below."""
    angles = np.arange(6) * np.pi / 3
    plan = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    points = np.array([[x, y, z] for z in heights for x, y in plan])
    triangles, cells = np.sort([[0, 1 + k, 1 + (k + 1) % 6] for k in range(6)]), []
    for layer in range(len(heights) - 1):
        even, odd = len(plan) * (layer + layer % 2), len(plan) * (layer + 1 - layer % 2)
        corners = np.hstack([triangles + even, triangles + odd])
        cells += [corners[:, picks] for picks in ([0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5])]
    return points, np.vstack(cells)


def stretched_square(n, grading):
    """(−1, 1)² in n × n rectangles that get thin toward the boundary."""
    even = np.linspace(-1, 1, n + 1)
    ticks = np.sign(even) * (1 - (1 - abs(even)) ** grading)
    return grid(ticks, ticks)


def layered_ring(sides, layers, grading):
    """Thin cells along a polygon, so that neighbours meet at an angle."""
    radii = 1 - 0.7 * np.linspace(1, 0, layers + 1) ** grading
    points, cells = grid(radii, np.linspace(0, 2 * np.pi, sides + 1))
    numbers = np.arange(len(points)).reshape(layers + 1, sides + 1)
    numbers[:, -1] = numbers[:, 0]
    turned = points[:, :1] * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    return compact(turned, numbers.ravel()[cells])


_LAYER = np.concatenate([[0], np.geomspace(2e-3, 1, 9)])
_JUMP = np.concatenate([np.linspace(0, 0.04, 9), [0.5, 1]])

NASTY = {
    "disc": lambda: disc(0.12),
    "graded disc": lambda: disc(0.25, graded=True),
    "refined corner": lambda: lshape(0.25, 1e-4),
    "right triangles": lambda: rectangle(18, 18),
    "one free vertex": lambda: rectangle(2, 2),
    "needles": lambda: rectangle(4, 10, height=0.05),
    "flat cells": lambda: mapped(disc(0.35), [[1, 0.9], [0, 0.04]]),
    "boundary layer": lambda: grid(np.linspace(0, 1, 7), _LAYER),
    "jump in size": lambda: grid(_JUMP, _JUMP),
    "thin strip": lambda: rectangle(120, 2, width=60),
    "random points": lambda: scattered(200, 1),
    "fan": lambda: fan(60),
    "many holes": lambda: without(
        rectangle(21, 21, 21, 21), lambda x, y: (x % 4 > 3) & (y % 4 > 3)
    ),
    "comb": lambda: without(rectangle(23, 14, 23, 14), lambda x, y: (x % 3 > 2) & (y > 2)),
    "narrow gap": lambda: join(rectangle(5, 5), rectangle(4, 7, at=(1.002, 0.13))),
    "islands": lambda: join(
        rectangle(8, 8), rectangle(6, 6, 0.01, 0.01, (1.02, 0.4)), rectangle(4, 4, 3, 3, (9, 7))
    ),
    "corner to corner": lambda: join(rectangle(5, 5), rectangle(4, 4, at=(1, 1))),
    "slit": lambda: slit(5),
}

THIN = {
    "layers": lambda: stretched_square(10, 3),
    "steep layers": lambda: stretched_square(6, 6),
    "skew layers": lambda: mapped(stretched_square(6, 4), [[1, 0.7], [0.2, 0.8]]),
    "ring": lambda: layered_ring(12, 5, 4),
    "flattened disc": lambda: mapped(disc(0.5), [[1, 0.9], [0, 0.004]]),
    "flattened random": lambda: mapped(scattered(40, 4), [[1, 0], [0, 0.05]]),
}
LINES = {
    "uniform": lambda: line(np.linspace(-1, 1, 201)),
    "graded": lambda: line(np.linspace(0, 1, 60) ** 2),
    "uneven": lambda: line(np.cumsum(np.random.default_rng(0).uniform(0.02, 1, 120))),
    "two pieces": lambda: join(line(np.linspace(0, 1, 30)), line(np.linspace(1.0001, 1.1, 40))),
}
SOLIDS = {
    "ball": lambda: ball(0.55),
    "bricks": lambda: box(range(4), range(4), range(4)),
    "plates": lambda: box(range(3), range(4), [0, 0.15, 0.3, 0.5]),
    "thin plates": lambda: box(range(3), range(3), [0, 0.05, 0.1, 0.3]),
    "prisms": lambda: prisms(0.1 * np.arange(5)),
    "notch": lambda: without(box(*[[0, 1, 1.7, 2.4]] * 3), lambda x, y, z: (x > 1.7) & (y > 1.7)),
}
