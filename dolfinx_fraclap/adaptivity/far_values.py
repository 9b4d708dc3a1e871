"""Keep the value beyond a collar, as new vertices appear on the collar's outer boundary.

On a round collar they lie within the circle, where data that end on it are not yet constant.
"""

from ..assembly.system import System
from ..forms.terms import Term
from ..operators.far_value import find_spread, goes_far_beyond
from ..runtime.arrays import Indices, Mask


def _list_outer_dofs(system: System) -> list[Indices]:
    """The owned dofs of each field on a collar's outer boundary, where a term needs one value."""
    found, layout = [], system.layout
    for (_, j), form in system.forms.items():
        for term in form.terms:
            if _has_finite_collar(term, layout.parts(system.fixed)[j]):
                lists = term.u.boundary_dofs(term.u.arguments[0])
                found += [layout.starts[j] + dofs[dofs < layout.sizes[j]] for dofs in lists]
    return found


def _has_finite_collar(term: Term, fixed: Mask) -> bool:
    """Whether a term reaches beyond the mesh, past a collar that does not stand for all space."""
    integral, domain = term.operator.integral, term.operator.domain
    if not integral.has_exterior or integral.has_horizon:
        return False
    is_fixed = term.u.fixed_vertices(fixed)
    has_collar = not domain.comm.allreduce(int((domain.beside_boundary & ~is_fixed).sum()))
    return has_collar and not goes_far_beyond(domain.space, is_fixed)


def read_far_values(system: System) -> list[complex]:
    """The values beyond any collar, of a system that has been solved."""
    values = system.constraints.values()
    spreads = (find_spread(system.comm, values[dofs]) for dofs in _list_outer_dofs(system))
    return [(least + greatest) / 2 for least, greatest, _ in spreads]


def pin_far_values(system: System, values: list[complex]) -> None:
    """Give the same problem on a finer mesh those values on its outer boundary."""
    if values and len(lists := _list_outer_dofs(system)) == len(values):
        system.constraints.pinned = list(zip(lists, values, strict=True))
