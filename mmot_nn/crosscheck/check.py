"""The reference LP on one of our markets, within a budget."""

from lp_reference import Payoff, SolverError
from mmot_nn.crosscheck.budget import Budget
from mmot_nn.crosscheck.law_task import LawTask
from mmot_nn.crosscheck.quote_task import QuoteTask
from mmot_nn.crosscheck.result import CrossCheck
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Market
from mmot_nn.markets.quotes import Quotes


def cross_check(
    market: Market,
    payoff: Payoff,
    *,
    upper: bool,
    martingale: bool,
    seconds: float | None = None,
    memory_mb: float = 1000,
) -> CrossCheck:
    """One bound by linear programming, on the finest grid that fits the budget.

    A problem that is too large, infeasible or too slow gives a `reason` in place of a value.

    Args:
        market: Marginals or quotes.
        payoff: Maps float64 paths `[n, date, asset]` to `[n]`.
        upper: Whether to maximise.
        martingale: Whether trading between dates is allowed.
        seconds: The work allowed, as time on a nominal core. By default 4 for marginals at one or two dates,
            else 25.
        memory_mb: The memory allowed.
    """
    if seconds is None:
        seconds = 4 if isinstance(market, Marginals) and market.shape[0] <= 2 else 25
    settings = payoff, upper, martingale and market.shape[0] > 1, Budget(seconds, memory_mb)
    try:
        if isinstance(market, Marginals):
            return LawTask(market, *settings).run()
        if isinstance(market, Quotes):
            return QuoteTask(market, *settings).run()
    except SolverError as error:
        return CrossCheck(None, f"The LP gave no value ({error}).")
    return CrossCheck(None, f"The LP knows marginals and quotes, but not a {type(market).__name__}.")
