"""Which dofs are fixed: those on the mesh's boundary, and those of Dirichlet conditions."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray


def fixed_dofs(
    V: fem.FunctionSpace, boundary: NDArray[np.int64], bcs: Sequence[fem.DirichletBC]
) -> NDArray[np.bool_]:
    """A mark for each owned dof, given the global numbers of the boundary's."""
    fixed = np.isin(np.arange(*V.dofmap.index_map.local_range), boundary)
    for bc in bcs:
        if not V._cpp_object.contains(bc._cpp_object.function_space):
            raise ValueError("A DirichletBC belongs to another space. Make it on the form's space.")
        dofs, owned = bc.dof_indices()
        fixed[dofs[:owned]] = True
    return fixed
