"""A number for each pair of cells."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import basix
from dolfinx import fem, mesh

_INTERPOLATE = 'c = fem.Function(fem.functionspace(mesh, ("DG", 0))), and then c.interpolate(...)'


@dataclass(frozen=True, eq=False)
class Pairwise:
    """A number for each pair of cells, made from a value on each. It is a weight or an order.

    Beyond the mesh it is ``combine(a, a)``, where a is the value of the cell inside.

    Args:
        values: A DG0 ``Function``, or ``MeshTags`` with a tag for every cell. If you change them,
            the next solve uses the new ones.
        combine: A symmetric function of two NumPy arrays of values, such as ``np.minimum``. Tags
            are passed as integers, so that they can index a table. By default it is the mean.

    Example:
        With the product of the indicators of (0, 1), only pairs within that interval count. For
        s = ½, the energy of u = x there is 1 / (2π).

        >>> msh = fl.create_interval(MPI.COMM_WORLD, h=0.1)
        >>> u = fem.Function(fem.functionspace(msh, ("Lagrange", 1)))
        >>> u.interpolate(lambda x: x[0])
        >>> inside = fem.Function(fem.functionspace(msh, ("DG", 0)))
        >>> inside.interpolate(lambda x: x[0] > 0)
        >>> weight = fl.Pairwise(inside, np.multiply)
        >>> energy = fl.fractional_laplacian(u, u, s=0.5, exterior="none", weight=weight)
        >>> print(f"{msh.comm.allreduce(fl.assemble_scalar(energy)).real:.3f}")
        0.159
    """

    values: fem.Function | mesh.MeshTags
    combine: Callable[[Any, Any], Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.values, fem.Function | mesh.MeshTags):
            raise TypeError(
                f"Pairwise takes a DG0 Function or cell tags, got {type(self.values).__name__}. "
                f"Make one with {_INTERPOLATE}."
            )
        if isinstance(self.values, fem.Function):
            _check_function(self.values)
        if not (self.combine is None or callable(self.combine)):
            raise TypeError(f"combine must be a function of two arrays, got {self.combine!r}.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pairwise):
            return NotImplemented
        return self.values is other.values and self.combine is other.combine

    def __hash__(self) -> int:
        return hash((id(self.values), id(self.combine)))


def as_pairwise(value: Any, name: str, others: str) -> Pairwise:
    """The argument ``name`` as a `Pairwise`. It could also have been one of the ``others``."""
    if isinstance(value, Pairwise):
        return value
    if isinstance(value, fem.Function):
        return Pairwise(value)
    remedy = f"For one that varies, write {_INTERPOLATE}."
    if isinstance(value, mesh.MeshTags):
        remedy = "For tags, write Pairwise(tags, combine), and say what two tags give."
    raise TypeError(
        f"{name} must be {others}a DG0 Function or a Pairwise, got {type(value).__name__}. {remedy}"
    )


def _check_function(function: fem.Function) -> None:
    element = function.function_space.ufl_element()
    is_lagrange = not element.is_mixed and element.element_family == basix.ElementFamily.P
    if not is_lagrange or element.degree != 0 or function.ufl_shape != ():
        raise ValueError(
            "A weight or an order needs one number on each cell, and this Function is in "
            f"{element}. Interpolate it: {_INTERPOLATE}."
        )
    if len(function.function_space.component()):
        raise ValueError("A weight or an order is a part of another Function. Use its collapse().")
