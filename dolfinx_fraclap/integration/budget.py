"""How `tol` is shared among the approximations.

Every approximation replaces γ by a γ̃ within ½∬ (u(x) − u(y))² γ, so a relative error in the kernel
is at most the same relative error in the energy. But the errors that a rule or an expansion is
chosen by are worst cases, for the steepest kernel and the worst shape and direction. Few pairs
attain them, and their signs vary, so each may be many times tol.

How many is measured. ``python -m benchmarks.calibrate DIM TOL`` loosens one approximation at a time
to its share, on the test meshes and for s from 0.02 to 0.98, and prints the energy error that it
causes. The numbers here are fitted so that all together stay below half of tol.
"""

import math
from typing import NamedTuple

from .integral import NO_BOND, Integral
from .quadrature.rules import Errors, PairKind

# The worst-case error of a rule on two separate cells, over tol. A rule of high degree is further
# from its worst case than one of low degree, so this rises as tol falls, until it levels off.
_RULE_ERROR_AT_DEFAULT = 40
_DEFAULT_TOL = 1e-5
_RULE_ERROR_EXPONENT = 0.25  # of 1 / tol
_RULE_ERROR_AT_MOST = 60

# The shares of the others are that of separate cells, divided by these.
_TOUCHING_DIVISOR = 1.5  # touching pairs hold most of the energy of a rough function
_SHARED_DIVISOR = 4  # again for each further shared vertex: fewer pairs hold more of the energy
_EXTERIOR_DIVISOR = 4  # the boundary integral's terms cancel on a domain that is not convex
_TRUNCATION_DIVISOR = 4  # congruent blocks share a coupling, so their errors add up

# The error, over tol, of the rules that do attain their worst case: graded ones, and those on the
# few fibres that are left of a thin cell with itself or with a neighbour across a facet.
_SHARP_ERROR = 0.6
_FIBRE_ERROR_AT_MOST = 0.2  # beyond it two points would do at any distance

# On a pair that the horizon cuts, these multiples of tol bound the estimates of `pairs.cut`.
# ``python -m benchmarks.calibrate horizon DIM TOL`` shows the result.
_CUT_ERROR = {1: 1, 2: 1, 3: 30}  # in 3D a cell has many more pairs for their errors to cancel over
_KINK_ERROR = 500
_CANCELLATION = 3

_MEDIUM_DIVISOR = 10  # of tol. This error can be the same on all far blocks.
# Where a weight lets a cell's pairs with others outweigh those with its like, its energy may come
# from a few distant cells, and their errors do not cancel. These divisors hold even for one cell.
# That share of the energy grows no faster than the contrast, and so neither need the divisors.
_HARMLESS_CONTRAST = 4  # up to which nothing needs to change
_EXTREME_CONTRAST = 1000  # beyond it, a sliver of a cell at the horizon can hold most of the energy
# A near block's contrast is rounded up to one of these, so that there are few sets of rules.
CONTRASTS = (_HARMLESS_CONTRAST, 8, 32, 128, _EXTREME_CONTRAST, math.inf)
_EXTREME_KINK_ERROR = 0.5  # in place of _KINK_ERROR, for a contrast of up to a million
_STRONG_RULE_DIVISOR = 30
_STRONG_CUT_DIVISOR = 100
_STRONG_TRUNCATION_DIVISOR = 20
_STRONG_POINTS = {1: 1, 2: 3, 3: 2}  # more, by dimension

# With no exterior, the same is true of a function that lives on an island or on a thin spike.
_REGIONAL_RULE_DIVISOR = 10
_REGIONAL_POINTS = {1: 1, 2: 2, 3: 3}  # more, since an island may lie in the far corner of a box
_REGIONAL_LEAF_SCALE = {1: 1, 2: 0.75, 3: 1.1}  # which balances near and far blocks again
_ISLAND_KINK_DIVISOR = 100  # since the horizon may reach only slivers of the other cells

# Where the size of the cells jumps, many small ones see a large one from the same place, and the
# errors of its rule add up. In 1D and 2D all rules allow for that. In 3D that would double their
# cost. Both numbers were fitted to tetrahedra with clustered vertices, and
# ``python -m benchmarks.calibrate random 3 TOL`` checks them on such meshes.
_SIZE_JUMP = {1: math.inf, 2: math.inf, 3: 3.0}  # by dimension: the ratio of a pair's radii
_SIZE_JUMP_DIVISOR = 10

_BOND_DIVISOR = 3  # of tol, for the factor of a bond, which a rule must integrate too
_SLOPE_DIVISOR = 2  # of tol, for DG1, whose roughest functions have their energy from single pairs

TABLE_DIVISOR = 30  # of tol. A table's error is cheap to lower: 16 times for twice the pieces.

# Boxes are far apart from this gap on, in half-widths. There Chebyshev interpolation gains the
# factor below with each point.
_SEPARATION = 1.5
_GAIN_PER_POINT = 5
_EXTRA_POINTS = 0.8  # for the constant before that rate

# The width of a leaf at which its near blocks, which grow with it, cost as much as its far blocks,
# which grow with the order. It is fitted to timings, and does not affect the error.
_LEAF_WIDTH = 0.8
_LEAF_WIDTH_PER_POINT = 0.4


class _Adjustment(NamedTuple):
    """The change from 2D, where the numbers above were fitted, to another dimension."""

    steepening: float = 0  # a further exponent, for a tol above the default
    rule: float = 1  # a factor on the errors of rules
    exterior: float = 1  # a further one, for the exterior
    fibres: float = 2  # in place of the first, for Gauss's rule in one direction
    sharp: float = 1  # a factor
    truncation: float = 1  # a factor
    # The error of the far blocks' polynomials by Bernstein, over tol. Under half of it is attained.
    interpolation: float = 1.7
    # Where the order has accuracy to spare. The closest boxes come nearest to that error.
    least_separation: float = 1.1
    points: int = 0  # more Chebyshev points
    leaf_width: float = 1  # a factor


_BY_DIMENSION = {
    # On a line, errors have no directions to cancel over, and accuracy costs little.
    1: _Adjustment(
        rule=0.01,
        fibres=0.01,
        sharp=0.1,
        truncation=0.01,
        interpolation=1e-4,
        points=3,
        leaf_width=3.125,
    ),
    # The lowest rules on triangles come close to their worst case where the cells' size jumps.
    2: _Adjustment(steepening=0.15),
    # In space they have more, and a leaf of the same width holds many more cells.
    3: _Adjustment(
        rule=4,
        exterior=3,
        fibres=3,
        sharp=1.5,
        interpolation=1.2,
        least_separation=1.0,
        points=-1,
        leaf_width=0.5,
    ),
}


class Budget(NamedTuple):
    """The error allowed to each approximation, and the sizes that follow."""

    separate: float  # of a rule, on two cells that do not touch
    touching: float  # of a rule, on the faces that the Duffy recursion leaves
    exterior: float  # of a rule, on a cell and a boundary facet
    fibres: float  # of Gauss's rule in one direction, on faces that are thin or very close
    sharp: float  # of a rule there that attains its worst case
    cut: float  # of Gauss's rule, on facets of two cells that the horizon cuts
    kinks: float  # of a rule on triangles there, which steps over the cut
    extreme_kinks: float  # the same, for an extreme contrast
    plain: float  # of a rule on any facets there, which ignores the cut in every direction
    cancellation: float  # of the tables there, after their terms have cancelled
    medium: float  # of a weight or an order's factor, where it is interpolated
    table: float  # of the tabulated kernel
    truncation: float  # of a coupling matrix
    order: int  # Chebyshev points per direction
    separation: float  # of a far block's boxes, in half-widths of the larger
    leaf_width: float  # in cells

    def for_near_contrast(self, contrast: float) -> "Budget":
        """The budget of a near block whose pairs outweigh its cells' own by this factor."""
        excess = contrast / _HARMLESS_CONTRAST
        return self._with_higher_rules(min(excess, _STRONG_RULE_DIVISOR))._replace(
            cut=self.cut / min(excess, _STRONG_CUT_DIVISOR),
            kinks=self.extreme_kinks if contrast > _EXTREME_CONTRAST else self.kinks,
            plain=self.plain / excess,
        )

    def for_far_contrast(self, contrast: float, dim: int) -> "Budget":
        """The budget of far blocks, if a pair can outweigh a cell with itself by this factor."""
        excess = min(contrast / _HARMLESS_CONTRAST, 1e9)
        if excess <= 1:
            return self
        points = round(math.log(excess, _GAIN_PER_POINT + 2))  # the worst case is slow to appear
        divisor = min(excess, _STRONG_TRUNCATION_DIVISOR)
        return self._with_longer_expansion(divisor, min(points, _STRONG_POINTS[dim]))

    def for_no_exterior(self, dim: int) -> "Budget":
        """The budget of the regional operator."""
        near = self._with_higher_rules(_REGIONAL_RULE_DIVISOR)
        both = near._with_longer_expansion(_STRONG_TRUNCATION_DIVISOR, _REGIONAL_POINTS[dim])
        return both._replace(leaf_width=self.leaf_width * _REGIONAL_LEAF_SCALE[dim])

    def for_islands(self) -> "Budget":
        """The budget of a regional operator on parts which the horizon may only just join."""
        cut, kinks = self.cut / _REGIONAL_RULE_DIVISOR, self.kinks / _ISLAND_KINK_DIVISOR
        return self._replace(cut=cut, kinks=kinks, plain=self.plain / _ISLAND_KINK_DIVISOR)

    def eased(self, ease: float) -> "Budget":
        """The budget of near pairs, for a kernel that rules integrate so many times better."""
        return self._replace(separate=self.separate * ease, touching=self.touching * ease)

    def _with_higher_rules(self, divisor: float) -> "Budget":
        return self._replace(separate=self.separate / divisor, fibres=self.fibres / divisor)

    def _with_longer_expansion(self, divisor: float, points: int) -> "Budget":
        return self._replace(
            truncation=self.truncation / divisor, order=self.order + points, separation=_SEPARATION
        )

    def rule_errors(self, dim: int) -> Errors:
        """The error of a rule, for each kind of pair."""
        on_cells = {
            PairKind.SEPARATE: self.separate,
            **{PairKind(k + 1): self.touching / _SHARED_DIVISOR**k for k in range(4)},
            PairKind.EXTERIOR: self.exterior,
        }
        ordinary = on_cells | {PairKind.FIBRES: self.fibres, PairKind.SHARP: self.sharp}
        large = ordinary | {kind: error / _SIZE_JUMP_DIVISOR for kind, error in on_cells.items()}
        rows = (tuple(errors[kind] for kind in PairKind) for errors in (ordinary, large))
        return Errors(next(rows), next(rows), _SIZE_JUMP[dim])


def budget_of(integral: Integral, dim: int) -> Budget:
    """The budget that keeps an integral's energy error within its tol."""
    divisor = 1 if integral.bond == NO_BOND else _BOND_DIVISOR
    if integral.degree == 1 and not integral.is_product:
        divisor *= _SLOPE_DIVISOR
    budget = share(integral.tol / divisor, dim)
    if integral.bond != NO_BOND and integral.kernel.singularity_in(dim) < dim:
        # With the bond's 1 / r², it is still less steep than the kernel that rules are chosen for.
        budget = budget.eased(_BOND_DIVISOR)
    if integral.has_exterior or integral.is_product:
        return budget
    regional = budget.for_no_exterior(dim)
    return regional.for_islands() if integral.has_islands else regional


def share(tol: float, dim: int) -> Budget:
    """The budget for a radial kernel and this ``tol``."""
    adjustment = _BY_DIMENSION[dim]
    exponent = _RULE_ERROR_EXPONENT + adjustment.steepening * (tol > _DEFAULT_TOL)
    multiple = _RULE_ERROR_AT_DEFAULT * (_DEFAULT_TOL / tol) ** exponent
    error = tol * min(multiple, _RULE_ERROR_AT_MOST)
    rule_error = error * adjustment.rule
    points = math.ceil(math.log(1 / tol, _GAIN_PER_POINT) + _EXTRA_POINTS)
    order = points + adjustment.points
    # What a point needs to gain, which is the radius of Bernstein's ellipse.
    gain = (adjustment.interpolation * tol) ** (-1 / order)
    separation = min(max((gain + 1 / gain) / 2 - 1, adjustment.least_separation), _SEPARATION)
    return Budget(
        separate=rule_error,
        touching=rule_error / _TOUCHING_DIVISOR,
        exterior=rule_error * adjustment.exterior / _EXTERIOR_DIVISOR,
        fibres=min(error * adjustment.fibres, _FIBRE_ERROR_AT_MOST),
        sharp=tol * _SHARP_ERROR * adjustment.sharp,
        cut=tol * _CUT_ERROR[dim],
        kinks=tol * _KINK_ERROR,
        extreme_kinks=tol * _EXTREME_KINK_ERROR,
        plain=tol * _KINK_ERROR,
        cancellation=tol * _CANCELLATION,
        medium=tol / _MEDIUM_DIVISOR,
        table=tol / TABLE_DIVISOR,
        truncation=error * adjustment.truncation / _TRUNCATION_DIVISOR,
        order=order,
        separation=separation,
        leaf_width=(_LEAF_WIDTH + _LEAF_WIDTH_PER_POINT * points) * adjustment.leaf_width,
    )
