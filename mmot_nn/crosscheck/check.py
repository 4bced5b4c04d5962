"""Choose a grid, solve on it, and check what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from lp_reference.columns import solve_columns
from lp_reference.legs import Leg, find_legs
from lp_reference.problem import Payoff, SolverError, evaluate
from mmot_nn.crosscheck.budget import Budget, Grid
from mmot_nn.crosscheck.law_grids import exact_grid, law_grids, least_size
from mmot_nn.crosscheck.quote_grids import quote_grids
from mmot_nn.crosscheck.verify import model_fault
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats, Market
from mmot_nn.markets.quotes import Quotes


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The reference LP's answer for one bound, in money of the last date.

    Attributes:
        value: The LP's value, or `None`.
        reason: Why there is no value, in one sentence, else `None`.
        model_price: The payoff's price in an exact model of the market, or `None` if there is none.
        paths: That model's paths `[n, date, asset]`.
        weights: Their probabilities `[n]`.
    """

    value: float | None
    reason: str | None = None
    model_price: float | None = None
    paths: Floats | None = None
    weights: Floats | None = None


def cross_check(
    market: Market,
    payoff: Payoff,
    *,
    upper: bool,
    martingale: bool,
    seconds: float | None = None,
    memory_mb: float = 1000,
) -> CrossCheck:
    """One bound by linear programming, on the finest grid that fits the budget."""
    dates = market.shape[0]
    if seconds is None:
        seconds = 4 if isinstance(market, Marginals) and dates <= 2 else 25
    budget = Budget(seconds, memory_mb)
    too_large = CrossCheck(None, f"The LP needs more than {seconds:g} s or {memory_mb:g} MB on any grid.")
    steps = [Leg(t, t + 1, separate=True) for t in range(dates - 1)] or [Leg(0, 0)]
    if isinstance(market, Marginals) and not budget.allows(least_size(market), steps, martingale):
        return too_large
    try:
        probes = np.random.default_rng(0).uniform(*market.support.transpose(2, 0, 1), (5000, *market.shape))
        legs = find_legs(payoff, probes)
        grids = _grids(market, budget, legs, martingale)
        if not grids:
            return too_large
        solution = solve_columns(
            grids[-1].build(), payoff, upper=upper, martingale=martingale, legs=legs, effort=seconds
        )
    except SolverError as error:
        return CrossCheck(None, f"The LP gave no value ({error}).")
    paths, weights = solution.paths, solution.weights
    if (
        not grids[-1].exact
        or paths is None
        or weights is None
        or model_fault(market, paths, weights, martingale)
    ):
        return CrossCheck(solution.value)
    return CrossCheck(solution.value, None, float(weights @ evaluate(payoff, paths)), paths, weights)


def _grids(market: Market, budget: Budget, legs: Sequence[Leg], martingale: bool) -> list[Grid]:
    def fits(grid: Grid) -> bool:
        return budget.allows(grid.size, legs, martingale)

    if isinstance(market, Quotes):
        return list(takewhile(fits, quote_grids(market, martingale)))
    assert isinstance(market, Marginals)
    if (exact := exact_grid(market)) and fits(exact):
        return [exact]
    return list(takewhile(fits, law_grids(market, martingale)))
