"""The interaction with the space beyond a ball, ∫ u v ψ, where ψ depends on the radius alone."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import roots_sh_legendre

from ...runtime.arrays import Indices, Reals
from ..ball import Ball, centre_of
from ..radial.profiles import PowerLaw, Profile, sphere_measure
from ..simplices import Region, format_point
from .sphere_quadrature import depth_below, mean_over_cells

_SHALLOWEST = 1e-24  # ψ is tabulated down to this (R² − |x|²) / R²


def tabulate_psi(tail: Profile, dim: int, radius: float) -> Callable[[Reals], Reals]:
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
        measure *= sphere_measure(dim - 1)
    bend = 2 * rho * np.sin(theta / 2) ** 2
    psi = ((gap + bend) * tail(radius * np.sqrt(gap**2 + 2 * bend))) @ measure * radius**dim
    spline = make_interp_spline(logs, psi * np.exp(logs), k=9)

    def evaluate(depth: Reals) -> Reals:
        relative = np.clip(depth / radius**2, _SHALLOWEST, 1)
        return spline(np.log(relative)) / relative

    return evaluate


def integrate_psi(
    region: Region, chosen: Indices, ball: Ball, tail: Profile, error: float
) -> Reals:
    """∫ φᵢ φⱼ ψ on the ``chosen`` cells, with zeros for the vertices on the boundary."""
    cells, n = region.cells, region.cells.labels.shape[1]
    corners = cells.corners[chosen] - centre_of(ball, n - 1)
    radius = ball.radius
    if (depth_below(corners, radius) < 0).any():  # within the slack: put them on the sphere
        corners /= np.maximum(np.linalg.norm(corners, axis=2, keepdims=True) / radius, 1)
    free = ~region.on_boundary[chosen]
    psi = tabulate_psi(tail, n - 1, radius)

    def integrand(some: Indices, barycentric: Reals, depth: Reals) -> Reals:
        hats = barycentric * free[some, None]
        weighted = hats * psi(depth)[:, :, None]
        return (weighted[..., None] * hats[:, :, None]).reshape(*depth.shape, n * n)

    floor = 0.0
    if not isinstance(tail, PowerLaw):
        # Where a kernel has died away, ψ need only be small beside the smoothest function's energy.
        smoothest = float(tail.envelope(np.array(radius))) * radius ** (n - 1)
        floor = 1e-3 * error * smoothest
    means, unsettled = mean_over_cells(corners, radius, integrand, error, floor)
    if len(unsettled):
        where = format_point(cells.corners[chosen[unsettled[0]]].mean(axis=0))
        raise ValueError(
            f"An interior vertex of the cell at {where} is too close to the sphere of {ball} for "
            "this tol. Use a larger ball, or leave exterior out."
        )
    return cells.volume[chosen, None, None] * means.reshape(-1, n, n)
