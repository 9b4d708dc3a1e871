"""λ^−θ for 0 < θ < 1 as Σ wₖ / (λ + tₖ), with positive weights wₖ and shifts tₖ.

The trapezoidal rule for λ^−θ ∝ ∫₀^∞ t^−θ / (λ + t) dt is such a sum, with hundreds of terms. It is
bᵀ (λ + T)⁻¹ b for a diagonal T. On the span of the vectors (x + T)⁻¹ b for a few nodes x, that
matrix has a few eigenvalues, which are the shifts. The short sum touches the long one at each node.
With Zolotarev's nodes, its relative error is close to the least possible over the whole range.
"""

import numpy as np
from scipy.linalg import qr, svd
from scipy.special import ellipj, ellipkm1

from ...runtime.arrays import Reals

_SPACING = 0.3  # in log t: the long sum's error is exp(−2π² / spacing)
_MARGIN = 25  # in log t: beyond the range by so much, each tail acts as one term
_SAMPLES = 100  # at which the error is measured, for each term
_MOST_TERMS = 100  # a range of 1e18 takes 67 at the least tol


def fit_power(theta: float, lowest: float, highest: float, tol: float) -> dict[float, float]:
    """The weight of each of the fewest shifts whose relative error in this range is below tol."""
    ratio = highest / lowest
    t = np.exp(np.arange(-_MARGIN, np.log(ratio) + _MARGIN, _SPACING))
    masses = t ** (1 - theta)
    masses[[0, -1]] /= -np.expm1(-_SPACING * np.array([1 - theta, theta]))
    for count in range(1, _MOST_TERMS):
        shifts, weights = _shorten(t, masses, _place_nodes(ratio, count))
        x = np.geomspace(1, ratio, _SAMPLES * count)
        quotients = x**theta * (1 / (x[:, None] + shifts) @ weights)
        middle = (quotients.max() + quotients.min()) / 2
        if quotients.max() <= (1 + tol) * middle:
            return dict(zip(lowest * shifts, lowest ** (1 - theta) / middle * weights, strict=True))
    raise ValueError(
        f"The operator's eigenvalues reach from {lowest:.1e} to {highest:.1e}, which is too far "
        "for tol in double precision. Use a larger tol, or a DirichletBC in place of a penalty."
    )


def _place_nodes(ratio: float, count: int) -> Reals:
    """Zolotarev's nodes between 1 and ``ratio``, which are symmetric in the logarithm."""
    places = (np.arange(count) + 0.5) / count
    quarter_period = ellipkm1(ratio**-2)
    upper = ratio * ellipj(np.minimum(places, 1 - places) * quarter_period, 1 - ratio**-2)[2]
    return np.where(places < 0.5, upper, ratio / upper)


def _shorten(t: Reals, masses: Reals, nodes: Reals) -> tuple[Reals, Reals]:
    """The shifts and the weights of the sum that touches Σ masses / (λ + t) at the nodes."""
    b = np.sqrt(masses)
    basis = qr(b[:, None] / (t[:, None] + nodes), mode="economic")[0]
    # Singular values lose half as many digits as eigenvalues would.
    _, roots, turn = svd(np.sqrt(t)[:, None] * basis, full_matrices=False, lapack_driver="gesvd")
    return roots**2, (turn @ basis.T @ b) ** 2
