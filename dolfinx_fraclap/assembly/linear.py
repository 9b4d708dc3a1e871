"""The vector of a linear form."""

from typing import Any

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from ..forms.algebra import Term, split
from ..forms.spaces import owned_values


def apply_term(term: Term) -> NDArray[Any]:
    """A nonlocal term's vector over the owned dofs, when its u is a Function."""
    return term.factor() * term.operator.apply(owned_values(term.u))


class Linear:
    """A compiled linear form. None stands for zero."""

    def __init__(self, form: Any) -> None:
        self._terms, local = split(form)
        self._compiled = fem.form(local)
        self.form = form if self._terms else self._compiled  # compiled, if DOLFINx can do that

    def assemble(self, result: NDArray[Any]) -> None:
        """Write the owned entries, with the contributions of all ranks, to ``result``."""
        result[:] = sum((apply_term(term) for term in self._terms), np.zeros_like(result))
        if self._compiled is not None:
            vector = fem.assemble_vector(self._compiled)
            vector.scatter_reverse(la.InsertMode.add)
            result += vector.array[: len(result)]
