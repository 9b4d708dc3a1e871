"""The vector of a linear form."""

from typing import Any

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from ..forms.algebra import Term, split
from ..operators.spaces import owned_values
from ..runtime.jit.local_forms import compile_form
from .constraints import Constraints


def apply_term(term: Term, constraints: Constraints | None = None) -> NDArray[Any]:
    """A nonlocal term's vector over the owned dofs, when its u is a Function."""
    given = constraints.fixed if constraints else None
    return term.factor() * term.operator.apply(owned_values(term.u), given=given)


class Linear:
    """A compiled linear form. None stands for zero. Entries of fixed dofs may have no meaning."""

    def __init__(self, form: Any, constraints: Constraints) -> None:
        self._constraints = constraints
        self._terms, local = split(form)
        self._compiled = compile_form(local)
        self.form = form if self._terms else self._compiled  # compiled, if DOLFINx can do that

    def assemble(self, result: NDArray[Any]) -> None:
        """Write the owned entries, with the contributions of all ranks, to ``result``."""
        vectors = (apply_term(term, self._constraints) for term in self._terms)
        result[:] = sum(vectors, np.zeros_like(result))
        if self._compiled is not None:
            vector = fem.assemble_vector(self._compiled)
            vector.scatter_reverse(la.InsertMode.add)
            result += vector.array[: len(result)]
