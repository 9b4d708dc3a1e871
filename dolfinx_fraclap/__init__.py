"""Nonlocal forms for DOLFINx, first of all the integral fractional Laplacian.

The names in ``__all__`` are the public interface. The modules that define them are not.
"""

from .runtime import installation

installation.check()

from . import kernels
from .adaptivity.interface import solve_adaptively
from .assembly.interface import assemble_matrix, assemble_scalar, assemble_vector
from .assembly.lifting import apply_lifting
from .forms.constructors import bond_form, fractional_laplacian, nonlocal_form, product_form
from .forms.evaluation import evaluate_operator
from .forms.noise import white_noise
from .forms.sources import point_source
from .forms.spectral_form import spectral_form
from .integration.ball import Ball
from .meshes.files import read_mesh
from .meshes.generate.domains import (
    create_ball,
    create_cube,
    create_disc,
    create_interval,
    create_lshape,
    create_square,
    create_with_ball,
    create_with_collar,
)
from .meshes.mesh_data import MeshData
from .meshes.refine.layers import refine_boundary
from .pairwise import Pairwise
from .plotting.pictures import plot
from .problems.convolution import Convolution
from .problems.diffusion import DiffusionProblem
from .problems.eigen import EigenProblem
from .problems.linear import LinearProblem
from .problems.nonlinear import NonlinearProblem
from .problems.random_field import GaussianField
from .solvers.preconditioners.default import set_preconditioner
from .verification.exact import JacobiSolution
from .verification.norms import energy_error, l2_error, observed_orders

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Convolution",
    "DiffusionProblem",
    "EigenProblem",
    "GaussianField",
    "JacobiSolution",
    "LinearProblem",
    "MeshData",
    "NonlinearProblem",
    "Pairwise",
    "apply_lifting",
    "assemble_matrix",
    "assemble_scalar",
    "assemble_vector",
    "bond_form",
    "create_ball",
    "create_cube",
    "create_disc",
    "create_interval",
    "create_lshape",
    "create_square",
    "create_with_ball",
    "create_with_collar",
    "energy_error",
    "evaluate_operator",
    "fractional_laplacian",
    "kernels",
    "l2_error",
    "nonlocal_form",
    "observed_orders",
    "plot",
    "point_source",
    "product_form",
    "read_mesh",
    "refine_boundary",
    "set_preconditioner",
    "solve_adaptively",
    "spectral_form",
    "white_noise",
]
