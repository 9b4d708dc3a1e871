"""All the radial functions that an integral needs on a mesh."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Reals
from ..integral import NO_BOND, Integral, RadialKernel
from .precision import Precision, ScaledTable, choose_precision
from .profiles import PowerLaw, Profile, base_of
from .sampled import Sampled
from .sampling import Span
from .smoothness import Smoothness, measure_on_cells, measure_smoothness
from .table import Table, create_power, tabulate
from .tails import Tails, create_tails

BEYOND = 2.0**40  # the tail is sampled this much farther out, and continued as a power from there
_SHORTEST_RANGE = 1e-10  # of a kernel, in widths of the smallest cell. At 1e-12 tables overflow.


class Distances(NamedTuple):
    """The distances that matter on a mesh."""

    shortest: float  # between two quadrature points
    smallest_cell: float  # its radius
    thinnest_cell: float  # a lower bound on its least altitude
    widest_cell: float  # an upper bound on its diameter
    longest: float  # between two points at which the kernel is read
    diameter: float  # of the mesh, for a kernel that is known no further. Otherwise infinite.


class Tables(NamedTuple):
    """An integral's kernels, on the distances that a mesh has."""

    integral: Integral
    gamma: Profile
    kappa: Profile | None  # of the boundary integral
    cells: Table  # γ, for two cells
    facets: Table | None  # κ, for a cell and a boundary facet
    tails: Tails | None  # for the pairs that a horizon cuts
    smoothness: Smoothness
    distances: Distances
    is_constant: bool  # whether γ is, with any bond's factor, on two cells within the horizon
    precision: Precision  # of the sums over a pair of cells
    on_cells: Smoothness = Smoothness()  # which the rules for such a pair are chosen by


def create_tables(
    integral: Integral, dim: int, distances: Distances, error: float, cancellation: float
) -> Tables:
    """Tables to the relative ``error``. The tails' may be amplified, up to ``cancellation``."""
    horizon = integral.kernel.horizon
    _require_range(integral.kernel, distances)
    within = min(horizon / distances.smallest_cell, 1.0)
    shortest, longest = distances.shortest * within, min(distances.longest, horizon)
    lengths = distances.thinnest_cell, longest
    if integral.has_orders:
        power, unit = create_power(dim, shortest, integral.bond), PowerLaw(1.0, dim, 1.0)
        facets = power if integral.has_exterior else None
        precision = choose_precision(integral, dim, 1.0, lengths, is_power=True)
        return Tables(
            integral, unit, None, power, facets, None, Smoothness(), distances, False, precision
        )
    # Pairs that are closer than this hold too little of the energy for a user's round-off to count.
    trusted = distances.smallest_cell * within * min(integral.tol, 1e-5) / 100
    farthest = longest * BEYOND if integral.has_exterior else min(4 * longest, distances.diameter)
    span = Span(shortest / 2, trusted, min(distances.longest / 8, horizon / 2), farthest)
    gamma = integral.kernel.profile(dim, span, error / 10)
    r = np.geomspace(trusted, longest, 1000)
    kappa, base = gamma.tail() if integral.has_exterior else None, base_of(gamma)
    if not integral.is_product:
        require_positive(base, r, error)
    smoothness = on_cells = Smoothness()
    if isinstance(base, Sampled):
        _require_settled(base, integral, dim, trusted / (distances.smallest_cell * within), error)
        functions = [base_of(each) for each in (gamma, kappa) if each]
        ends, radius = (8 * trusted, longest), distances.widest_cell / 2
        smoothness = on_cells = measure_smoothness(functions, dim, ends, radius, integral.tol)
        if integral.is_product and not integral.has_horizon:  # whose error counts against its norm
            on_cells = measure_on_cells(base, dim, smoothness, ends, radius, integral.tol)

    hardness = smoothness.at_worst(longest)
    error /= hardness**4  # the error of a cubic
    powers = [_list_powers(integral, dim, k) for k in range(1, dim + 2)]
    cells = tabulate(_recursions(gamma, powers), shortest, longest, error, integral.bond)
    facets = tails = None
    if kappa:
        facets = tabulate(_recursions(kappa, powers[:-1]), shortest, longest, error, integral.bond)
    if integral.has_horizon:
        error = tails_error(integral, distances, error, cancellation / hardness**4)
        tails = create_tails(integral, gamma, dim, distances.widest_cell, error)
    is_constant = integral.bond == NO_BOND and bool(np.ptp(gamma(r)) <= error * abs(gamma(r)).min())
    precision = choose_precision(integral, dim, hardness, lengths, isinstance(gamma, PowerLaw))
    return Tables(
        integral,
        gamma,
        kappa,
        cells,
        facets,
        tails,
        smoothness,
        distances,
        is_constant,
        precision,
        on_cells,
    )


def scale_table(tables: Tables, table: Table, profile: Profile | None) -> ScaledTable:
    """The ``table`` of a ``profile``, with its copy for the sums over a pair of cells."""
    if table.exponent:
        return tables.precision.scale(table, table)
    if not isinstance(profile, PowerLaw):
        return tables.precision.scale(table)
    steps = range(1, table.pieces.shape[1])
    laws = _recursions(profile, [_list_powers(tables.integral, profile.dim, k) for k in steps])
    factors = np.array([[law(np.ones((1, 1))) for law in row] for row in laws])
    power = table._replace(pieces=factors, exponent=-(profile.dim + profile.order) / 2)
    return tables.precision.scale(table, power)


def tabulate_order(tables: Tables, dim: int, s: float, error: float) -> ScaledTable:
    """Tabulate r^(−d − 2s) for two cells. In double precision that is quicker than a power."""
    powers = [_list_powers(tables.integral, dim, k) for k in range(1, dim + 2)]
    law, distances, bond = PowerLaw(1.0, dim, 2 * s), tables.distances, tables.integral.bond
    table = tabulate(_recursions(law, powers), distances.shortest, distances.longest, error, bond)
    return scale_table(tables, table, law)


def tails_error(
    integral: Integral, distances: Distances, error: float, cancellation: float
) -> float:
    """The error allowed in a table, which `pairs.cut` amplifies by up to the stretch⁴."""
    stretch = min(distances.widest_cell, integral.kernel.horizon) / distances.thinnest_cell
    return min(error, cancellation / max(stretch, 1.0) ** 4)


def _list_powers(integral: Integral, dim: int, shared: int) -> list[tuple[int, int] | None]:
    """The powers of t and of 1 − t in each term of `pairs.singular`, or None if it vanishes."""
    p, q = 2 * dim + 2 - shared, shared - 1
    if integral.degree == 0:  # the three terms then differ in nothing else, and add up to one
        terms = [(p - 2, q)]
    else:
        terms = [(p - means, q + means) for means in range(3 if integral.has_means else 1)]
    # A cell has no jump with itself, so there a difference has only a term with t².
    is_itself = shared == dim + 1 and not integral.is_product
    return [None if is_itself and term[0] < p else term for term in terms]


def _recursions(profile: Profile, powers: list[list[Any]]) -> list[list[Any]]:
    """For each term, the kernel itself and then after each step of the recursion."""
    return [
        [profile, *(profile.contracted(*each) if each else np.zeros_like for each in steps)]
        for steps in zip(*powers, strict=True)
    ]


def _require_range(kernel: RadialKernel, distances: Distances) -> None:
    """Refuse a horizon or a decay that is out of all proportion to the mesh."""
    if BEYOND * distances.longest < kernel.horizon < math.inf:
        raise ValueError(
            f"The horizon {kernel.horizon:g} is more than {BEYOND:.0e} times as long as the mesh. "
            "Check its unit, or use a kernel without a horizon."
        )
    if kernel.reach < _SHORTEST_RANGE * 2 * distances.smallest_cell:
        raise ValueError(
            f"The kernel's horizon, or its 1 / decay, is {kernel.reach:g}, so it reaches less than "
            f"{_SHORTEST_RANGE:g} of the smallest cell. Check its unit. At that range the operator "
            "is a multiple of −Δ, whose form is ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx."
        )


def require_positive(gamma: Profile, r: Reals, error: float) -> None:
    """Refuse a kernel that is negative at any of the distances r."""
    negative = gamma(r) < -error * gamma.envelope(r)
    if negative.any():
        raise ValueError(
            f"The kernel is negative at r = {r[negative.argmax()]:.3g}, so tol cannot be kept. "
            "Subtract one form with a positive kernel from another."
        )


def _require_settled(
    gamma: Sampled, integral: Integral, dim: int, depth: float, error: float
) -> None:
    """Refuse a kernel whose power is too uncertain to go on with, below ``depth`` of a cell."""
    margin = integral.singularity_limit(dim) - gamma.power  # the integrand's own power
    if margin > 0 and gamma.doubt * depth**margin / margin > 10 * error:
        raise ValueError(
            f"The kernel comes close to its power r^-{gamma.power:.4g} only at distances too short "
            "to sample, and those hold too much of its energy. Use a larger tol, or write it as a "
            "sum of forms whose kernels are each a power times a smooth function."
        )
