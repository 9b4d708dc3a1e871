"""Kernels for `nonlocal_form` and `product_form`. Each includes its constant.

All but `General` are functions γ(r) of the distance r between two points.

A kernel with a *horizon* δ is zero from r = δ on: points that are farther apart do not interact.
An order, a decay, a horizon and the numbers of `Matern` may each be a UFL expression of constants.
The kernel then follows their values.

With a *metric* G, a constant positive definite matrix, r² is (x − y)ᵀ G (x − y). The kernel's
constant stays as it is, and its horizon becomes an ellipse.
"""

from .base import Kernel
from .general import General
from .matern import Matern
from .radial import Fractional, Peridynamic, Radial, Tempered

__all__ = ["Fractional", "General", "Kernel", "Matern", "Peridynamic", "Radial", "Tempered"]
