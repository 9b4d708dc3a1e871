"""Linear maps on distributed vectors, behind the one protocol of `operator`.

Each format of K is such an operator, and so is any `sparse_matrix`. Sums, products and blocks of
operators are `combinations`.
"""
