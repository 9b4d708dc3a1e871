"""The near field: the integral over one pair of cells.

A pair is taken by the first of these that can integrate it:

1. `regular`: the cells are well apart, and a low rule serves a whole leaf of them. All other pairs
   go to `face_integrator`. If their cells touch, `singular` reduces them to `faces` that do not.
2. `nearly_singular`: each face takes a rule of its own, from `rule_choice`.
3. `halving`: in 3D, faces that are too close for that are cut into pieces.
4. `fibres`: the rest, which are thin or very close, are integrated along their fibres.

With a horizon, these take the pairs that lie within it, and `cut` takes those that it cuts.

The four end in `kernel_sums`. All give the pair's moments: the means of λᵢ λⱼ γ, for hat
functions λ.
"""
