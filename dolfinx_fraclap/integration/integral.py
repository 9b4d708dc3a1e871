"""What is integrated."""

from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Protocol

from .ball import Ball
from .media.medium import Medium

Bond = tuple[int, int]  # two axes a and b, for the factor zₐ z_b / |z|² with z = y − x
NO_BOND = (-1, -1)


class RadialKernel(Protocol):
    """What the integration asks of a kernel. The users' `kernels` say what each member means."""

    is_radial: ClassVar[bool]
    is_known_everywhere: ClassVar[bool]

    @property
    def horizon(self) -> float:
        """The distance at which the kernel is cut off."""

    @property
    def metric(self) -> Any:
        """The matrix that measures distances, or None. The cells have been stretched by it."""

    @property
    def has_horizon(self) -> bool:
        """Whether the kernel is cut off."""

    @property
    def reach(self) -> float:
        """The distance over which the kernel acts."""

    def singularity_in(self, dim: int) -> float:
        """The power with which the kernel grows at zero."""

    def profile(self, dim: int, span: Any, error: float) -> Any:
        """The kernel as a function of r."""


class Integrand(IntEnum):
    """What multiplies the kernel."""

    DIFFERENCE = 0  # ½ (u(x) − u(y)) (v(x) − v(y)), for x and y in the mesh
    PRODUCT = 1  # u(y) v(x), for x and y in the mesh
    EXTERIOR = 2  # u(x) v(x) (y − x)·n, for y on the boundary. A difference brings it along.


class Integral(NamedTuple):
    """A double integral over the mesh, and over its ``exterior``: "all", "none" or a `Ball`'s."""

    kernel: RadialKernel
    tol: float
    exterior: str | Ball = "all"
    integrand: Integrand = Integrand.DIFFERENCE
    # The entries of a bond form, whose factors multiply the kernel. Far blocks take only one.
    bonds: tuple[Bond, ...] = (NO_BOND,)
    medium: Medium | None = None  # its order, if it has one, takes the place of the kernel's
    has_islands: bool = False  # whether the horizon alone joins some cells to the others
    degree: int | None = None  # of u and v in each cell if they can jump, or None for P1

    @property
    def bond(self) -> Bond:
        """The first bond. The tables of the others differ from its own in nothing else."""
        return self.bonds[0]

    @property
    def has_orders(self) -> bool:
        """Whether the order differs from pair to pair."""
        return self.medium is not None and self.medium.order is not None

    @property
    def has_horizon(self) -> bool:
        """Whether the kernel is cut off."""
        return self.kernel.has_horizon

    @property
    def has_exterior(self) -> bool:
        """Whether the space beyond the mesh takes part."""
        return self.exterior != "none"

    @property
    def is_product(self) -> bool:
        """Whether it is a product form, which is compact and has no local part."""
        return self.integrand == Integrand.PRODUCT

    @property
    def has_jumps(self) -> bool:
        """Whether u and v may differ on the two sides of a facet."""
        return self.degree is not None

    @property
    def has_means(self) -> bool:
        """Whether the factor beside the kernel need not vanish where two cells touch."""
        return self.is_product or self.has_jumps

    def singularity_limit(self, dim: int) -> int:
        """The power of the kernel's singularity from which on the integral is infinite."""
        return dim if self.is_product else dim + 2 - self.has_jumps

    def check_singularity(self, dim: int) -> None:
        """Refuse a kernel with which the integral is infinite."""
        power, limit = self.kernel.singularity_in(dim), self.singularity_limit(dim)
        if power < limit:
            return
        cause = f"this integral is infinite. In {dim}D its singularity must be below {limit}."
        if limit == dim + 1:
            cause = (
                "a jump has an infinite energy, and an operand can jump between cells. For that, "
                f"s must be below ½, or the singularity below {limit}. Otherwise use P1 functions "
                'of the family "Lagrange", without grad.'
            )
        raise ValueError(f"The kernel grows like r^-{power:g} at zero, so {cause}")

    @property
    def ignores_constants(self) -> bool:
        """Whether the integrand sees only differences of u. The exterior may still hold u."""
        return self.integrand == Integrand.DIFFERENCE

    @property
    def cross_sign(self) -> float:
        """The sign of u(y) v(x) in the integrand."""
        return 1.0 if self.is_product else -1.0
