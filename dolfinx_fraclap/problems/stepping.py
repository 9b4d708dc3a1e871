"""The state of a run in time, and one step of it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from .caputo import History, begin_history, starting_weights

# Finds the u for which rate × (u − known) + a(u) = L, given the rate and the known part.
Solve = Callable[[float, Array], Array]
_MOST_GROWTH = 2  # of a step, over all time before it. A longer one would extrapolate u's start.


class Run(NamedTuple):
    """All that a next step depends on. A step gives a new one, so a failure changes nothing."""

    u: Array
    start: Array  # u at the beginning of the history, which is that of u − start
    history: History | None = None
    # What a first step would change, with the data of each step so far, while those are equal.
    responses: tuple[Array, ...] = ()


def advance(run: Run, alpha: float, dt: float, solve: Solve) -> Run:
    """The run after a step, which is taken in parts if it is long beside all that went before."""
    if run.history is None:
        return _begin(run.u, alpha, dt, solve)
    parts, age = [], run.history.age
    while dt > _MOST_GROWTH * age:
        parts.append(age)
        dt, age = dt - age, 2 * age
    for part in [*parts, dt]:
        run = _go_on(run, part, solve)
    return run


def _begin(start: Array, alpha: float, dt: float, solve: Solve) -> Run:
    """The first step: backward Euler, with the factor that makes it exact for t^α."""
    history, u = begin_history(alpha, start, dt), solve(math.gamma(1 + alpha) / dt**alpha, start)
    if alpha == 1:
        return Run(u, start, history.advanced(dt, u - start))
    # Half of the source must be added again, as far as one step shows. That value would overshoot,
    # so it stays in the history.
    response = solve(history.derivative(dt)[0], start) - start
    return Run(u, start, history.advanced(dt, 1.5 * response), (response,))


def _go_on(run: Run, dt: float, solve: Solve) -> Run:
    assert run.history
    history = run.history.for_step(dt)
    responses: tuple[Array, ...] = ()
    if run.responses and math.isclose(dt, history.gap):
        response = solve(history.derivative(dt)[0], run.start) - run.start
        responses = (*run.responses, response)
    if len(responses) == 3:  # the `starting_weights` take the place of the first step's half
        shares = starting_weights(history.alpha) - [0.5, 0, 0]
        history, responses = history.amended(shares @ np.array(responses)), ()
    rate, past = history.derivative(dt)
    last = run.start + history.values[0]
    u = solve(rate, last - past / rate)
    return Run(u, run.start, history.advanced(dt, u - last), responses)
