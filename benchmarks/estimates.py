"""The estimate of `solve_adaptively` over the true error, on problems with known answers.

    python -m benchmarks.estimates DIM

Each line is one run. The last gives the range of that quotient, how often it is at most 4, and the
greatest error over its accuracy. A run that misses its accuracy ends the benchmark.
"""

import sys
from collections.abc import Iterator
from itertools import product

from mpi4py import MPI

from tests import known_problems as known
from tests.adaptivity import models

ORDERS = (0.05, 0.25, 0.5, 0.75, 0.95)
ACCURACIES = {1: (1e-2, 1e-4, 1e-6), 2: (1e-2, 1e-3), 3: (8e-2,)}


def list_cases(dim: int) -> Iterator[tuple[str, known.Known]]:
    """Each with its name."""
    for s, k in product(ORDERS, (0, 1, 3)) if dim < 3 else product(ORDERS[1:4], (0,)):
        yield f"Jacobi, s = {s}, k = {k}", known.jacobi(dim, s, k)
    for (some_dim, s), values in known.EIGENVALUES.items():
        if some_dim == dim:
            yield f"eigenvalues, s = {s}", known.eigen(dim, s, len(values))
    yield from list_models(dim)
    if dim == 3:
        return
    for name in known.POLYGONS if dim == 2 else ():
        yield name, known.polygon(name)
    for s in (0.25, 0.75):
        yield f"reaction, s = {s}", known.transport(dim, s, 50, 0)
        yield f"peak, s = {s}", known.rough_load(dim, s, "peak")
        yield f"jump, s = {s}", known.rough_load(dim, s, "jump")
        yield f"exterior data, s = {s}", known.exterior_data(dim, s)
        yield f"far value, s = {s}", known.far_value(dim, s)
        yield f"obstacle, s = {s}", known.obstacle(dim, s)
    yield "advection, s = 0.75", known.transport(dim, 0.75, 0, 2)


def list_models(dim: int) -> Iterator[tuple[str, known.Known]]:
    """The cases with other forms than the plain Laplacian, other domains, or rough data."""
    if dim == 3:
        yield from ((f"cube, s = {s}", models.cube(s)) for s in (0.5, 0.75))
        yield "ball of a script", models.ball_of_a_script()
        return
    yield "materials", models.materials(dim)
    yield "infinite collar", models.infinite_collar(dim)
    for singularity in (0, dim + 1):
        yield f"horizon, β = {singularity}", models.horizon_with_data(dim, singularity)
    yield "mixed with P1", models.coupled(dim, 0.4, 1, in_blocks=False)
    yield "blocks with P2", models.coupled(dim, 0.7, 2, in_blocks=True)
    if dim == 2:
        yield "horizon on the square", models.horizon_on_the_square()
        yield "bonds", models.horizon_with_data(dim, 1, has_bonds=True)
        yield "ellipse of a script", models.ellipse(0.3)
        yield "ellipse of second order", models.ellipse(0.7, ".msh")
        yield from (
            (f"{name} in UFL", models.rough_load_in_ufl(0.5, name)) for name in ("source", "jump")
        )
        return
    yield "orders", models.orders()
    yield "porous medium", models.porous(0.6)
    yield "eigenvalue with a drift", models.eigenvalue_with_drift()
    yield from ((f"Helmholtz, s = {s}", models.helmholtz(s, k)) for s, k in [(0.5, 20), (0.8, 100)])
    yield from ((f"random load {seed}", models.rough_load(seed)) for seed in range(8))


def main() -> None:
    """Print the table."""
    dim, quotients, shares = int(sys.argv[1]), [], []
    for (name, case), accuracy in product(list_cases(dim), ACCURACIES[dim]):
        accuracy = max(accuracy, case.least_accuracy)
        result = case.solve(accuracy, quiet=True)
        error, last = case.error(result), result.history[-1]
        quotients.append(result.estimate / error)
        shares.append(error / accuracy)
        say(
            f"{name:26} accuracy {accuracy:.0e}  error {error:.1e}  estimate / error "
            f"{quotients[-1]:5.2f}  {len(result.history):2} rounds {last.dofs:7,} dofs "
            f"{last.iterations:3} its {last.seconds:6.1f} s"
        )
    say(
        f"{len(shares)} runs: estimate / error from {min(quotients):.2f} to {max(quotients):.2f}, "
        f"and at most 4 in {sum(each <= 4 for each in quotients)}; "
        f"error / accuracy at most {max(shares):.2f}"
    )


def say(line: str) -> None:
    """Print on one rank."""
    if MPI.COMM_WORLD.rank == 0:
        print(line, flush=True)


if __name__ == "__main__":
    main()
