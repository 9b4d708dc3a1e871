"""Pairs of cells that the horizon cuts: some of their points interact, and others do not.

Every two points lie on a line, along which the double integral is one-dimensional and can be done
exactly. That leaves an integral over the two cells' *facets*. For a quadratic f, and with
z = y − x and Z = z·∇,

    ∬ f γ = −∮∮ (n·z) (n′·z) [f R₂ + (Z_y − Z_x) f R₃ + (Z_x² − Z_x Z_y + Z_y²) f R₄],

where Rₘ is the kernel's m-th integral from the horizon inward (`radial.tails`). It vanishes there
like (δ − r)^m, so the ball is exact and no cell is cut up. A cell that is far smaller or thinner
than its partner would make these terms cancel. It stays a volume, as a fan of *fibres*, and then
each R is one order lower and that side has no Z.

A *seam* is a facet across which f γ is continuous. There the terms of its two cells cancel, but for
those with a Z on that side. So two facets that the horizon cuts *skip* R₂ if one is a seam, and R₃
too if both are. What is left is so smooth that a *plain* rule may step over the horizon.

1. `integrator` finds the pairs that are cut. `listing` gives each its `plan`, and lists the pairs
   of facets.
2. `plain_choice` finds plain rules for most of those, and `plain` integrates eight at a time.
3. `cell_pairs` adds up the formula for each pair of cells, from the `sums` over its `side_pairs`.
4. The sides that are left go one by one. `sides` lists a cell's facets or fibres. `touching`
   reduces two that share vertices to faces that do not, and `contact` adds the terms in which x =
   y.
5. `faces` halves two faces until one rule will do. `panels` lays that rule's lines, and `lines`
   integrates along the part of each that is within the horizon.

All lengths here are in units of the horizon.
"""
