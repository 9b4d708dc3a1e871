"""From a mesh, as plain arrays, to the entries of the stiffness matrix. There is no MPI here.

`integral` says what is integrated, and `stiffness` does it in these steps:

1. `budget` shares tol among the approximations.
2. `radial` turns the kernel into a table.
3. `clusters` sorts all pairs of cells into the near and far blocks of a tree, and expands the
   kernel on the far blocks.
4. `pairs` integrates each pair of cells of the near blocks, with the rules of `quadrature`.
5. `exterior` adds the interaction with the space beyond the mesh.

`media` gives each pair of cells a weight and an order. `near_field` and `far_field` apply those.
A kernel that is not radial has no table, and is integrated by `general`. `points` gives the
operator at single points.
"""
