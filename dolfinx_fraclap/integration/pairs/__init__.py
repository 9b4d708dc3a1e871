"""The near field: the integral over one pair of cells.

A pair is taken by the first of these that can integrate it:

1. `regular`: the cells are well apart, and one low rule serves a whole leaf of them.
2. `nearly_singular`: they are apart, but need higher rules, chosen by their `clearance`.
3. `any_pair`: all others, one at a time. If the cells touch, `singular` reduces them to faces that
   do not. Faces that are thin, or too close for any one rule, go to `subdivision`, which
   integrates them along their fibres.

With a horizon, these take the pairs that lie within it, and `cut` takes those that it cuts.

The first three end in `kernel_sums`. All give the pair's moments: the means of λᵢ λⱼ γ, for hat
functions λ.
"""
