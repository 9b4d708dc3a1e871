"""The kernel as a function of the distance r.

A *profile* (`profiles`) gives its values and the radial integrals that the method needs: in closed
form for a power, and numerically for any other (`sampling`, `sampled`, `smoothness`).
Compiled code reads a `table` of them.
"""
