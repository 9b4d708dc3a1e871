"""The paper's exterior: the complement of a ball that the mesh fills with auxiliary cells."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import roots_sh_legendre

from .exterior.sphere_quadrature import depth_below, mean_over_cells
from .radial.profiles import PowerLaw, Profile
from .simplices import Cells, boundary_vertices, format_point

_SLACK = 1e-9  # by which a vertex may lie outside the ball, relative to its radius
_SHALLOWEST = 1e-24  # ψ is tabulated down to this (R² − |x|²) / R²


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


def centre_of(ball: Ball, dim: int) -> NDArray[np.float64]:
    """The centre in ``dim`` coordinates. DOLFINx's habit of a trailing zero is accepted."""
    if 0 < len(ball.center) < dim or any(ball.center[dim:]):
        raise ValueError(f"The Ball's center must have {dim} coordinates, got {ball.center}.")
    return np.array(ball.center[:dim] or (0.0,) * dim)


def check_ball(ball: Ball, points: NDArray[np.float64], boundary: NDArray[np.int64]) -> None:
    """Refuse a ball that does not contain the mesh, and warn if the mesh does not fill it."""
    distance = np.linalg.norm(points - centre_of(ball, points.shape[1]), axis=1)
    if distance.max() > ball.radius * (1 + _SLACK):
        raise ValueError(
            f"{ball} does not contain the mesh: the vertex "
            f"{format_point(points[distance.argmax()])} is at distance {distance.max():.12g} from "
            "its center. Use that radius, or leave exterior out, which needs no ball."
        )
    if distance[boundary].min() < 0.99 * ball.radius:
        warnings.warn(
            f"The mesh does not fill {ball}, and the space between them is left out of the "
            "integral. Mesh it with create_with_ball, or leave exterior out, which needs no ball.",
            stacklevel=2,
        )


def tabulate_psi(
    tail: Profile, dim: int, radius: float
) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    """ψ(x) = ∫ γ dy beyond the ball, as a function of R² − |x|², to about 1e-12.

    ψ is the boundary integral ∫ (y − x)·n κ dS over the sphere, which depends on one angle θ. Its
    integrand peaks at θ = 0, within the distance of x from the sphere, so the panels halve to
    there.
    """
    from scipy.interpolate import make_interp_spline

    logs = np.linspace(math.log(_SHALLOWEST), 0, 700 if isinstance(tail, PowerLaw) else 2000)
    rho = np.sqrt(-np.expm1(logs))[:, None]
    gap = np.exp(logs)[:, None] / (1 + rho)
    theta, measure = np.array([0, np.pi]), np.ones(2)  # the sphere of an interval
    if dim > 1:
        nodes, weights = roots_sh_legendre(12)
        ends = np.append(np.pi * 0.5 ** np.arange(86), 0)
        theta = (ends[1:, None] - np.diff(ends)[:, None] * nodes).ravel()
        measure = np.outer(-np.diff(ends), weights).ravel() * np.sin(theta) ** (dim - 2)
        measure *= 2 * math.pi ** ((dim - 1) / 2) / math.gamma((dim - 1) / 2)
    bend = 2 * rho * np.sin(theta / 2) ** 2
    psi = ((gap + bend) * tail(radius * np.sqrt(gap**2 + 2 * bend))) @ measure * radius**dim
    spline = make_interp_spline(logs, psi * np.exp(logs), k=9)

    def evaluate(depth: NDArray[np.float64]) -> NDArray[np.float64]:
        relative = np.clip(depth / radius**2, _SHALLOWEST, 1)
        return spline(np.log(relative)) / relative

    return evaluate


def integrate_psi(
    cells: Cells, chosen: NDArray[np.int64], ball: Ball, tail: Profile, error: float
) -> NDArray[np.float64]:
    """∫ φᵢ φⱼ ψ on the ``chosen`` cells, with zeros for the vertices on the boundary."""
    n = cells.labels.shape[1]
    corners = cells.corners[chosen] - centre_of(ball, n - 1)
    radius = ball.radius
    if (depth_below(corners, radius) < 0).any():  # within the slack: put them on the sphere
        corners /= np.maximum(np.linalg.norm(corners, axis=2, keepdims=True) / radius, 1)
    free = ~np.isin(cells.labels[chosen], boundary_vertices(cells.labels))
    psi = tabulate_psi(tail, n - 1, radius)

    def integrand(
        some: NDArray[np.int64], barycentric: NDArray[np.float64], depth: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        hats = barycentric * free[some, None]
        weighted = hats * psi(depth)[:, :, None]
        return (weighted[..., None] * hats[:, :, None]).reshape(*depth.shape, n * n)

    # Where a kernel has died away, ψ need only be small beside the energy of the smoothest
    # function.
    floor = (
        0.0
        if isinstance(tail, PowerLaw)
        else error * 1e-3 * tail.envelope(np.array(radius)) * radius ** (n - 1)
    )
    means, unsettled = mean_over_cells(corners, radius, integrand, error, float(floor))
    if len(unsettled):
        where = format_point(cells.corners[chosen[unsettled[0]]].mean(axis=0))
        raise ValueError(
            f"An interior vertex of the cell at {where} is too close to the sphere of {ball} for "
            "this tol. Use a larger ball, or leave exterior out."
        )
    return cells.volume[chosen, None, None] * means.reshape(-1, n, n)
