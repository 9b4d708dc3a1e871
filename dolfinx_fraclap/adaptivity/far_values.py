"""Keep the value beyond a collar, as new vertices appear on the collar's outer boundary.

On a round collar they lie within the circle, where data that end on it are not yet constant.
"""

import numpy as np

from ..assembly.system import System
from ..operators.far_value import find_spread, goes_far_beyond
from ..runtime.arrays import Indices


def _list_outer_dofs(system: System) -> list[Indices]:
    """The owned dofs of each field on the boundary, where a term needs one value."""
    found, layout = [], system.layout
    for (_, j), form in system.forms.items():
        for term in form.terms:
            is_fixed, domain = (
                term.u.fixed_vertices(layout.parts(system.fixed)[j]),
                term.operator.domain,
            )
            integral = term.operator.integral
            if (
                not integral.has_exterior
                or integral.has_horizon
                or goes_far_beyond(domain.space, is_fixed)
            ):
                continue
            if not system.comm.allreduce(int((domain.beside_boundary & ~is_fixed).sum())):
                lists = term.u.boundary_dofs(term.u.arguments[0])
                found += [layout.starts[j] + dofs[dofs < layout.sizes[j]] for dofs in lists]
    return found


def read_far_values(system: System) -> list[complex]:
    """The values beyond any collar, of a system that has been solved."""
    values = system.constraints.values()
    return [
        np.mean(find_spread(system.comm, values[dofs])[:2]) for dofs in _list_outer_dofs(system)
    ]


def pin_far_values(system: System, values: list[complex]) -> None:
    """Give the same problem on a finer mesh those values on its outer boundary."""
    if values and len(lists := _list_outer_dofs(system)) == len(values):
        system.constraints.pinned = list(zip(lists, values, strict=True))
