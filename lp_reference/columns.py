"""The path LP's optimum by column generation, for a payoff given as a plain function."""

import math
import time
from collections.abc import Sequence

import numpy as np

from lp_reference.forest import Forest, join
from lp_reference.legs import Leg, find_legs, probe_routes
from lp_reference.problem import Payoff, Problem, Solution
from lp_reference.search import Search


def solve_columns(
    problem: Problem,
    payoff: Payoff,
    *,
    upper: bool,
    martingale: bool = True,
    legs: Sequence[Leg] | None = None,
    tolerance: float = 0.0,
    effort: float = math.inf,
    time_limit: float = math.inf,
) -> Solution:
    """Maximise or minimise E[payoff] over the problem's models.

    Args:
        problem: The nodes and conditions.
        payoff: Maps paths `[n, date, asset]` to `[n]`.
        upper: Whether to maximise.
        martingale: Whether models must be martingales.
        legs: The payoff's structure. By default it is found by probing.
        tolerance: The gap between model and hedge at which to stop, in the payoff's units.
        effort: Stop with the model so far after this much work, counted in nominal seconds and not on the
            clock, so that a run repeats. Half as much again is spent to find a first model.
        time_limit: Give up after this many seconds on the clock.

    Raises:
        SolverError: `Infeasible`, `Unbounded`, `TimedOut`, or `WrongLegs` if the model or hedge do not stand
            up to the payoff itself.
    """
    search = start(problem, payoff, legs, upper, martingale, time_limit)
    return finish(search, tolerance, effort)


def start(
    problem: Problem,
    payoff: Payoff,
    legs: Sequence[Leg] | None,
    upper: bool,
    martingale: bool,
    time_limit: float,
) -> Search:
    """A search that has done no round yet."""
    deadline = time.monotonic() + time_limit
    legs = legs or find_legs(payoff, problem.paths(probe_routes(problem)))
    return Search(Forest(problem, payoff, legs, upper, martingale), deadline)


def finish(search: Search, tolerance: float, effort: float) -> Solution:
    """End the search, join its trees into one model, and check the legs on that and on other routes."""
    settled = search.run(tolerance, effort)
    routes, weights = join(search.mixtures())
    search.forest.confirm(np.concatenate([routes, probe_routes(search.problem)]))
    return Solution(search.value, search.hedge, None if weights is None else routes, weights, settled)
