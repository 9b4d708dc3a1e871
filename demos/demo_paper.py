# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # The paper's experiments
#
# The numerical experiments of Acosta, Bersetche and Borthagaray (arXiv:1610.05558), each beside its
# published values, and a few that go past them. All are on the unit disc. The tables are printed as
# Markdown, and `--quick` stops at coarse meshes.

# +
import sys
import time
from functools import cache

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
quick = "--quick" in sys.argv
TRIANGLES = [200, 750, 3000] if quick else [200, 750, 3000, 12000, 48000]
TOL = 1e-7  # the squared energy error falls to 4e-4 of the energy


def size(triangles: int) -> float:
    """The h that gives about so many cells on the disc."""
    return (7.3 / triangles) ** 0.5


@cache
def disc(h: float, grading: float = 1) -> fem.FunctionSpace:
    """P1 on the disc."""
    return fem.functionspace(fl.create_disc(comm, h, grading=grading), ("Lagrange", 1))


def cells(V: fem.FunctionSpace) -> int:
    """The number of triangles."""
    return V.mesh.topology.index_map(2).size_global


def solve(V: fem.FunctionSpace, exact: fl.JacobiSolution) -> tuple[fem.Function, float, float]:
    """The solution, and its errors in L² and in the energy norm."""
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    f = fem.Function(fem.functionspace(V.mesh, ("DG", 4)))
    f.interpolate(exact.load)
    a = fl.fractional_laplacian(u, v, exact.s, tol=TOL)
    uh = fl.LinearProblem(a, ufl.inner(f, v) * ufl.dx).solve()
    return uh, fl.l2_error(uh, exact), fl.energy_error(uh, exact, TOL)


def study(spaces: list[fem.FunctionSpace], exact: fl.JacobiSolution) -> dict[str, np.ndarray]:
    """Errors on a series of meshes, and their orders against cells^(−1/2)."""
    h = np.array([cells(V) for V in spaces]) ** -0.5
    l2, energy = np.transpose([solve(V, exact)[1:] for V in spaces])
    orders = {"l2": fl.observed_orders(h, l2), "energy": fl.observed_orders(h, energy)}
    return orders | {"h": h, "l2 error": l2, "energy error": energy}


def table(title: str, header: list[str], rows: list[list]) -> None:
    """Print a table, with numbers to three decimals."""
    lines = [header, ["---"] * len(header)]
    lines += [[f"{x:.3f}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    if comm.rank == 0:
        print(
            f"\n### {title}\n",
            *("| " + " | ".join(line) + " |" for line in lines),
            sep="\n",
            flush=True,
        )


def steps(spaces: list[fem.FunctionSpace]) -> list[str]:
    """A heading for each step of a series."""
    return [f"to {cells(V):,}" for V in spaces[1:]]


# -

# ## Orders for a constant load
#
# Theory gives $\min(s + 1/2, 1)$ in $L^2$ and $1/2$ in the energy norm.

# +
PUBLISHED = {
    0.1: (0.621, 0.500), 0.2: (0.721, 0.496), 0.3: (0.804, 0.492),
    0.4: (0.880, 0.491), 0.5: (0.947, 0.492), 0.6: (1.003, 0.496),
    0.7: (1.046, 0.501), 0.8: (1.059, 0.494), 0.9: (0.999, 0.467),
}  # fmt: skip
uniform = [disc(size(n)) for n in TRIANGLES]
constant = {
    s: study(uniform, fl.JacobiSolution(s)) for s in PUBLISHED if not quick or s in (0.1, 0.5, 0.9)
}
header = ["s", "theory", "paper", *steps(uniform)]
table(
    "Orders in L²",
    header,
    [[f"{s}", min(s + 0.5, 1.0), PUBLISHED[s][0], *r["l2"]] for s, r in constant.items()],
)
table(
    "Orders in the energy norm",
    header,
    [[f"{s}", 0.5, PUBLISHED[s][1], *r["energy"]] for s, r in constant.items()],
)
# -

# For large $s$ the order $1/2$ comes late. The squared error is close to $A h + B h^{4 - 2s}$: the
# boundary layer's share, and that of the smooth interior. We fit $A$ and $B$. We also show the
# orders that would be seen if the matrix's energy were too large by a relative $\delta = 10^{-3}$.

# +
rows = []
for s in (0.5, 0.9) if quick else (0.5, 0.7, 0.8, 0.9):
    h, square = constant[s]["h"], constant[s]["energy error"] ** 2
    model = np.column_stack([h, h ** (4 - 2 * s)]) / square[:, None]
    shares = model * np.linalg.lstsq(model, np.ones(len(h)), rcond=None)[0]
    biased = fl.observed_orders(h, np.sqrt(square + 1e-3 * fl.JacobiSolution(s).energy))
    misfit = abs(shares.sum(axis=1) - 1).max()
    interior = ", ".join(f"{share:.0%}" for share in shares[:, 1])
    rows.append([f"{s}", f"{misfit:.1%}", interior, ", ".join(f"{order:.2f}" for order in biased)])
table(
    "Why large s is late",
    ["s", "misfit", "the interior's share, mesh by mesh", "orders with δ"],
    rows,
)
# -

# ## The radius of the auxiliary ball
#
# For $s = 1/2$ and $f = 1$, with about 4,228 triangles in the disc. The ball of radius 1 leaves out
# the slivers between the polygon and the circle. No ball at all means the exact exterior.

# +
PUBLISHED_RADII = {
    1.0: (4228, 80.3, 0.0164, 0.1314),
    1.1: (4980, 100.7, 0.0167, 0.1345),
    1.4: (8218, 206.6, 0.0167, 0.1351),
    1.7: (12370, 344.7, 0.0167, 0.1352),
    2.0: (17170, 511.9, 0.0167, 0.1354),
}
exact, h, radii, rows = fl.JacobiSolution(0.5), size(4228), {}, []
for radius in [None, *PUBLISHED_RADII][: 3 if quick else None]:
    V, bcs = disc(h), []
    if radius and radius > 1:
        data = fl.create_with_ball(comm, "disc", h, fl.Ball(radius))
        V = fem.functionspace(data.mesh, ("Lagrange", 1))
        bcs = [data.exterior_bc(V)]
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = fl.fractional_laplacian(u, v, 0.5, exterior=fl.Ball(radius) if radius else "all")
    start = time.perf_counter()
    problem = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx, bcs=bcs)
    uh = problem.solve()
    seconds = time.perf_counter() - start
    # The paper takes the energy error from Galerkin orthogonality, in its own matrix.
    orthogonal = (exact.energy / exact.factor**2 - problem.b.dot(uh.x.petsc_vec).real) ** 0.5
    uh.x.array[:] *= exact.factor
    radii[radius] = fl.l2_error(uh, exact) / exact.factor, fl.energy_error(uh, exact) / exact.factor
    paper = ["{:,}, {} s, {}, {}".format(*PUBLISHED_RADII[radius]) if radius else ""]
    errors = [f"{error:.4f}" for error in (*radii[radius], orthogonal)]
    rows.append([f"{radius or 'no ball'}", f"{cells(V):,}", f"{seconds:.2f} s", *errors, *paper])
header = [
    "R",
    "cells",
    "time",
    "L² error",
    "energy error",
    "(∫fu − ∫fuₕ)^½",
    "paper: cells, time, L², energy",
]
table("The ball's radius", header, rows)
# -

# ## A load that changes sign
#
# The Jacobi solution with $k = 2$. The paper finds the $L^2$ orders 0.75 and 1.

# +
jacobi = {s: study(uniform, fl.JacobiSolution(s, k=2)) for s in (0.25, 0.75)}
rows = [[f"{s}", min(s + 0.5, 1.0), *r["l2"]] for s, r in jacobi.items()]
table("Orders in L² for k = 2", ["s", "paper", *steps(uniform)], rows)

V = disc(size(3000 if quick else 14000))
fl.plot(
    solve(V, fl.JacobiSolution(0.75, k=2))[0],
    "paper_k2.png",
    f"s = 0.75, k = 2, {cells(V):,} triangles",
)
# -

# ![The solution for k = 2](../docs/images/paper_k2.png)
#
# ## The condition number
#
# It grows like $N^s$. Unpreconditioned CG on a random load finds both ends of the spectrum.

# +
growth, rows = {}, []
for s in (0.25, 0.5, 0.75):
    conditions = []
    for V in uniform[:4]:
        u, v, f = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
        f.x.array[:] = np.random.default_rng(comm.rank).random(len(f.x.array))
        f.x.scatter_forward()
        options = {"pc_type": "none", "ksp_rtol": 1e-12}
        a = fl.fractional_laplacian(u, v, s)
        problem = fl.LinearProblem(a, ufl.inner(f, v) * ufl.dx, petsc_options=options)
        problem.solver.setComputeSingularValues(True)
        problem.solve()
        conditions.append(float(np.divide(*problem.solver.computeExtremeSingularValues())))
    growth[s] = fl.observed_orders([cells(V) for V in uniform[:4]], conditions)
    rows.append([f"{s}", ", ".join(f"{c:.1f}" for c in conditions), *growth[s]])
table(
    "The exponent of N in the condition number",
    ["s", "condition numbers", *steps(uniform[:4])],
    rows,
)
# -

# ## Graded meshes
#
# With `grading=2` the energy error is bounded by $(N / \log N)^{-1/2}$, up to a power of the
# logarithm.

# +
meshes = [disc(h, 2) for h in ([0.4, 0.22, 0.13] if quick else [0.4, 0.22, 0.13, 0.075, 0.045])]
graded = {s: study(meshes, fl.JacobiSolution(s)) for s in ((0.5,) if quick else (0.25, 0.5, 0.75))}
table(
    "Energy orders on graded meshes",
    ["s", *steps(meshes)],
    [[f"{s}", *r["energy"]] for s, r in graded.items()],
)

figure = Figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.subplots(1, 2)
for s, r in jacobi.items():
    left.loglog(r["h"] ** -2, r["l2 error"], "o-", label=f"s = {s}")
for name, r in (("uniform", constant[0.5]), ("graded", graded[0.5])):
    right.loglog(r["h"] ** -2, r["energy error"], "o-", label=name)
left.set(title="k = 2", xlabel="cells", ylabel="L² error")
right.set(title="s = 0.5, k = 0", xlabel="cells", ylabel="energy error")
left.legend()
right.legend()
if comm.rank == 0:
    figure.savefig("paper_errors.png")
# -

# ![Errors against the number of cells](../docs/images/paper_errors.png)
