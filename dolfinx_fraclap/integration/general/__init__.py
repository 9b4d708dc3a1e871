"""A kernel k(x, y) that is known only by the `values` of the user's function, on large arrays.

Nothing is known of how smooth it is, so every approximation is checked. `expansions` interpolates
it between two boxes, and says where that fails. The `pairs` of cells that are then left take higher
and higher `rules`, until two agree.

An error in k may be a share of the mean of |k| nearby, plus a share of its mean over the whole
mesh. Either is then within that share of the norm of the operator with the kernel |k|.
"""
