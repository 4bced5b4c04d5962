"""Whether a bound on quotes rests on where the support was cut off."""

from mmot_nn.hedges.hedge import Hedge
from mmot_nn.markets.market import Market
from mmot_nn.payoffs.base import PayoffFunction
from mmot_nn.results.result import Model


def support_notices(market: Market, payoff: PayoffFunction, hedge: Hedge, model: Model) -> tuple[str, ...]:
    """What to tell the user, as `Bound.notices`. Nothing for marginals."""
    raise NotImplementedError
