# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # A density filter on quadrilaterals
#
# Topology optimisation has one density $\rho$ in each cell. Left alone, that forms checkerboards.
# So the material is a weighted mean of the density within a radius $R$:
#
# $$\tilde\rho = \frac{k * \rho}{k * 1}, \qquad k(r) = \max(R - r, 0).$$
#
# `Convolution` integrates this cone exactly over the cells, so the filter does not depend on the
# mesh. We apply it to a cross with a checkerboard beside it.

# +
from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import dolfinx_fraclap as fl

comm, count, radius = MPI.COMM_WORLD, 40, 0.075
msh = mesh.create_unit_square(comm, count, count, mesh.CellType.quadrilateral)
Q = fem.functionspace(msh, ("DG", 0))
density = fem.Function(Q)
cone = fl.kernels.Radial(lambda r: radius - r, horizon=radius)
density_filter = fl.Convolution(density, cone, Q, normalise=True)


def design(x: np.ndarray) -> np.ndarray:
    """A cross, and a checkerboard in one corner."""
    is_odd = np.floor(count * x[:2]).sum(axis=0) % 2 == 1
    return (abs(x[:2] - 0.5) < 0.1).any(axis=0) | (is_odd & (x[:2] < 0.4).all(axis=0))


density.interpolate(design)
material = density_filter.evaluate()
# -

# In an optimisation you change `density` and call `evaluate` again, which is one sparse product.
# The checkerboard turns into an even grey, and the cross keeps its full density up to the boundary.

# +
owned = Q.dofmap.index_map.size_local
places = np.floor(count * Q.tabulate_dof_coordinates()[:owned, :2]).astype(int)
images = np.zeros((2, count, count))
images[:, places[:, 1], places[:, 0]] = [f.x.array[:owned].real for f in (density, material)]
images = comm.allreduce(images)

if comm.rank == 0:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    for axes, image, title in zip(figure.subplots(1, 2), images, ("ρ", "filtered"), strict=True):
        axes.imshow(image, cmap="gray_r", origin="lower", extent=(0, 1, 0, 1))
        axes.set_title(title)
    figure.savefig("density_filter.png")
# -

# ![The density, and the filtered one](../docs/images/density_filter.png)
