"""The problem classes that users call: linear, nonlinear, eigenvalue and time-dependent.

Each checks its arguments, makes a `System` of them, and passes that to one of the `solvers`.
"""
