"""The function that makes a power of a local operator, and checks its arguments."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.classes import Expr

from ..operators.spaces import belongs
from ..operators.spectral.operator import find_spectral
from ..runtime.constants import is_constant_expression
from .constructors import check_operands, check_tol
from .expressions import find_reads, list_components
from .measure import INTEGRAL_TYPE, create_integral


def spectral_form(
    u: Expr,
    v: Expr,
    s: float | fem.Constant,
    *,
    operator: ufl.Form | None = None,
    bcs: Sequence[fem.DirichletBC] | None = None,
    tol: float | None = None,
) -> ufl.Form:
    """The form of the spectral power of a local operator, by default −Δ. Call it on all ranks.

    It has the operator's eigenfunctions, and each eigenvalue λ becomes λ^s. With A the operator's
    matrix and M the mass matrix, its own is M (M⁻¹A)^s. It takes any element, and any mesh.

    Args:
        u: A trial function, a ``Function``, or a UFL expression of such.
        v: Another expression of the same shape, such as a test function. It is conjugated.
        s: Any real power: a number or a ``Constant``.
        operator: A local bilinear form that is real, symmetric and nowhere negative.
        bcs: The operator's Dirichlet conditions, with the value 0. By default u = 0 on the whole
            boundary. For none, pass ``[]``. A problem fixes these dofs by itself.
        tol: A bound on the relative error of the energy of every discrete function, from 1e-10 to
            1e-2, and by default 1e-5.

    Example:
        On (−1, 1), the lowest eigenvalue of −Δ is π² / 4. For s = ½ it becomes π / 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.1), ("Lagrange", 2))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> a = fl.spectral_form(u, v, s=0.5)
        >>> values, functions = fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)
        >>> print(f"{values[0]:.4f}")
        1.5708
    """
    u, v = check_operands(u, v)
    if not isinstance(s, Real) and not is_constant_expression(s):
        raise TypeError(f"s must be a real number or a Constant, got {s!r}.")
    operator = _create_laplacian(u, v) if operator is None else operator
    V = _check_operator(operator)
    if V.value_shape != u.ufl_shape:
        raise ValueError(f"u and v have the shape {u.ufl_shape}, and the operator {V.value_shape}.")
    for operand in (u, v):
        list_components(operand, V.mesh)  # which refuses another mesh
    is_listed = isinstance(bcs, list | tuple) and all(belongs(bc, V) for bc in bcs)
    if bcs is not None and not is_listed:
        raise ValueError(
            "bcs must be a list of DirichletBC on the operator's space. For a part of a mixed "
            "space, make both them and the operator on the collapsed space."
        )
    power = find_spectral(operator, bcs, s, check_tol(tol, dim=1))  # no dimension costs more
    power.exponent()  # which refuses a NaN
    return create_integral(u, v, power)


def _create_laplacian(u: Expr, v: Expr) -> ufl.Form:
    """The form of −Δ, on the element of the operands."""
    functions = [w for find in (extract_arguments, extract_coefficients) for w in find(v) + find(u)]
    functions = [w for w in functions if isinstance(w.ufl_function_space(), fem.FunctionSpace)]
    if not functions:
        raise TypeError("u or v must have a function of a DOLFINx function space.")
    function = max(functions, key=_rank)
    V = function.ufl_function_space()
    reads = find_reads(list_components(v, V.mesh) + list_components(u, V.mesh))
    element = next(read.element for read in reads if read.function == function)
    if element not in ufl.H1:
        raise ValueError(
            f"The form of −Δ needs a continuous element, and got {element}. For another, pass a "
            "form of your own as operator."
        )
    if element != V.ufl_element() or V.value_shape != u.ufl_shape or len(V.component()):
        scalar = element.sub_elements[0] if element.reference_value_shape else element
        V = fem.functionspace(
            V.mesh, basix.ufl.blocked_element(scalar, u.ufl_shape) if u.ufl_shape else scalar
        )
    return ufl.inner(ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V))) * ufl.dx


def _rank(function: Any) -> tuple[bool, int]:
    """Arguments choose the element before Functions do, and then the higher degree."""
    return isinstance(function, ufl.Argument), function.ufl_element().embedded_superdegree


def _check_operator(operator: Any) -> fem.FunctionSpace:
    """The operator's space."""
    is_local = isinstance(operator, ufl.Form) and not operator.integrals_by_type(INTEGRAL_TYPE)
    spaces = [w.ufl_function_space() for w in operator.arguments()] if is_local else []
    if len(spaces) != 2 or spaces[0] != spaces[1] or len(spaces[0].component()):
        raise TypeError(
            "operator must be a local UFL form, without fem.form, in the trial and the test "
            "function of one space."
        )
    if spaces[0].mesh.geometry.x.dtype != np.float64:
        raise ValueError("Single precision cannot keep tol. Create the mesh with dtype=np.float64.")
    return spaces[0]
