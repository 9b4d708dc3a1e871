"""The vector of a system's linear forms."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..forms.splitting import has_spaces, is_zero, split
from ..matrices.formats import FORMATS, SPARSE
from ..operators.local_matrices import assemble_load
from ..runtime.arrays import Array
from ..runtime.jit.local_forms import compile_form
from .constraints import Constraints


class Loads:
    """A linear form for each space: the user's argument ``name``. None stands for zero.

    Its nonlocal terms have the format ``kind``, if the user has named one that they can have.

    Attributes:
        forms: The forms as the user has listed them, and compiled if DOLFINx can do that.
    """

    def __init__(self, L: Any, name: str, constraints: Constraints, kind: str | None) -> None:
        self._kind = FORMATS[kind] if kind else None
        self._constraints, layout = constraints, constraints.layout
        forms = layout.one_each(L, name)
        for form, V in zip(forms, layout.spaces, strict=True):
            if not is_zero(form) and not has_spaces(form, [V]):
                raise ValueError(
                    f"{name} must be linear in the test function of the matrix's space, and have "
                    "no trial function."
                )
        self._parts = [(terms, compile_form(local)) for terms, local in map(split, forms)]
        pairs = zip(forms, self._parts, strict=True)
        forms = [form if terms else compiled for form, (terms, compiled) in pairs]
        self.forms = forms if layout.nested else forms[0]

    def assemble(self) -> Array:
        """The owned entries, with the contributions of all ranks. They are 0 where u is given."""
        constraints, layout = self._constraints, self._constraints.layout
        result = np.zeros(len(constraints.fixed), PETSc.ScalarType)
        for k, (part, (terms, local)) in enumerate(
            zip(layout.parts(result), self._parts, strict=True)
        ):
            for term in terms:
                spaces = [read.function.function_space for read in term.u.reads]
                columns = [j for j, V in enumerate(layout.spaces) if V in spaces]
                can_have = self._kind is not SPARSE or term.operator.horizon < np.inf
                part += term.vector(self._kind if can_have else None, constraints.data(k, columns))
            if local is not None:
                part += assemble_load(local)
        return np.where(constraints.constrained, 0, result)
