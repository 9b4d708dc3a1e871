# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # A peridynamic plate with a hole
#
# In linear bond-based peridynamics, a spring joins any two points that lie within the horizon
# $\delta$. With $e$ the unit vector between them, a displacement $u$ has the energy
#
# $$\frac14 \iint_{|x - y| < \delta} \big((u(x) - u(y)) \cdot e\big)^2 \, \gamma \, dy \, dx.$$
#
# As $\delta \to 0$, this tends to linear elasticity with $\lambda = \mu = 1/4$. We pull a square
# plate with a hole apart by its two ends, and compare the two models on the same mesh.

# +
from mpi4py import MPI

import gmsh
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.fem.petsc import LinearProblem

import dolfinx_fraclap as fl

comm, radius, grip, h = MPI.COMM_WORLD, 0.3, 0.2, 0.07
if comm.rank == 0:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    occ = gmsh.model.occ
    middle = occ.cut(
        [(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, radius, radius))]
    )[0]
    occ.fragment(middle, [(2, occ.addRectangle(left, -1, 0, grip, 2)) for left in (-1 - grip, 1)])
    occ.synchronize()
    gmsh.model.mesh.generate(2)
    gmsh.write("plate.msh")
    gmsh.finalize()
comm.barrier()
msh = fl.read_mesh(comm, "plate.msh").mesh
# -

# The grips are strips at least as wide as the horizon, in which $u$ is that of a uniform stretch by
# 1%. The other edges are free, so the form has no exterior.

# +
V = fem.functionspace(msh, ("Lagrange", 1, (2,)))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
pulled = fem.Function(V)
pulled.interpolate(lambda x: np.array([0.01 * x[0], 0 * x[1]]))
bcs = [fem.dirichletbc(pulled, fem.locate_dofs_geometrical(V, lambda x: abs(x[0]) > 1 - 1e-9))]
L = ufl.inner(fem.Constant(msh, np.zeros(2, default_scalar_type)), v) * ufl.dx

strain = ufl.sym(ufl.grad(u))
stress = (2 * strain + ufl.tr(strain) * ufl.Identity(2)) / 4
options = {"petsc_options": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10}}
if "petsc_options_prefix" in LinearProblem.__init__.__code__.co_varnames:  # from DOLFINx 0.10 on
    options["petsc_options_prefix"] = "elastic_"
elastic = LinearProblem(ufl.inner(stress, ufl.grad(v)) * ufl.dx, L, bcs=bcs, **options).solve()

solutions = {"elasticity": elastic}
for horizon in (0.2, 0.1):
    a = fl.bond_form(
        u, v, fl.kernels.Peridynamic(horizon, singularity=1), tol=1e-4, exterior="none"
    )
    solutions[f"δ = {horizon}"] = fl.LinearProblem(a, L, bcs=bcs).solve()
# -

# A point near a free surface has fewer bonds, so the peridynamic plate is softer there, and its
# hole opens wider. This *surface effect* shrinks with the horizon.

# +
W = fem.functionspace(msh, ("Lagrange", 1))
rim = fem.locate_dofs_geometrical(W, lambda x: np.hypot(x[0], x[1]) < radius + 1e-9)
openings, pictures = {}, []
for name, solution in solutions.items():
    along = solution.x.array[::2].real
    openings[name] = 2 * comm.allreduce(along[rim].max(initial=0), MPI.MAX)
    pictures.append(fem.Function(W))
    pictures[-1].x.array[:] = along - pulled.x.array[::2].real
    if comm.rank == 0:
        print(f"{name}: the hole opens by {openings[name]:.5f}")
fl.plot(pictures, "peridynamics.png", [f"uₓ − 0.01 x, {name}" for name in solutions])
# -

# ![What the hole adds to a uniform stretch](../docs/images/peridynamics.png)
