"""The interaction with the space beyond the mesh: ∫ u v ψ, with ψ(x) = ∫ γ dy over that space.

ψ is a `boundary_integral` over the mesh's facets. For the paper's ball it is `ball_integral`, whose
singularity on the sphere needs `sphere_quadrature`.
"""
