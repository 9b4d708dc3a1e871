"""The work of `integration`, divided among the ranks so that none holds the whole mesh.

1. `spread_mesh` takes each rank's cells as plain arrays, and `surface` finds their boundary.
   `splitting` makes simplices of other cells.
   `parts` says which of them touch, and `contacts` which interact, by way of their `partners`.
2. `growth` sorts the cells of all ranks into one tree, and gives each node an owner.
3. `local_tree` fetches the part of that tree which one rank needs.
4. `workload` moves each leaf's cells to its owner, gives each near block to one rank, and fetches
   the *halo*: the other ranks' cells in those blocks.

The tree and its blocks are the same for any number of ranks, and for any partition.
"""
