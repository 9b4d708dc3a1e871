"""What a mesh misses of a problem's data, and how much that changes the solution.

The user's function states the problem again on a far finer mesh, the `probe`, where nothing is
solved. The two are compared in their `local_terms`, such as the load, in the `held_values` of
conditions and obstacles, and in their `media`. `errors` adds it all up.
"""
