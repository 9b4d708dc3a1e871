"""Nonlocal forms for DOLFINx, first of all the integral fractional Laplacian.

The names in ``__all__`` are the public interface. The modules that define them are not.
"""

from . import installation

installation.check()

from .assembly import assemble_matrix
from .forms import NonlocalForm, fractional_laplacian
from .meshes.domains import create_disc, create_lshape, create_square
from .plotting import plot
from .problems.linear import LinearProblem

__version__ = "0.1.0"

__all__ = [
    "LinearProblem",
    "NonlocalForm",
    "assemble_matrix",
    "create_disc",
    "create_lshape",
    "create_square",
    "fractional_laplacian",
    "plot",
]
