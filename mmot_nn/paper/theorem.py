"""What the structure theorem predicts for Σ x[i]·x[j] over i < j, and how far a model is from it.

Two dates' marginals have linear increments if each later law is that of X[i] + a[i]·Z, for one centred Z
that is independent of X. Every model that attains the upper bound then moves along a, and its first date is
an optimal transport plan for the same payoff. For products that plan is comonotone: prices rise together.
"""

import numpy as np

from mmot_nn.markets.laws import DiscreteLaw
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats

_LEVELS = (np.arange(200_000) + 0.5) / 200_000


def direction(market: Marginals) -> Floats:
    """a, `[asset]`, for a Z of variance 1: the root of what each variance gains."""
    first, second = (np.array([law.deviation for law in row]) for row in market.laws)
    return np.sqrt(second**2 - first**2)


def upper_bound(market: Marginals) -> float:
    """The payoff's price in the predicted model."""
    comonotone = np.column_stack([law.quantile(_LEVELS) for law in market.laws[0]])
    return float(_products(comonotone).mean() + _products(direction(market)))


def off_the_line(paths: Floats, weights: Floats, a: Floats) -> float:
    """The share of the moves' mean square that lies across a, with each asset in units of its a[i].

    It is 0 for moves along the line, and 1 − 1/d for d assets that move independently.
    """
    moves = (paths[:, 1] - paths[:, 0]) / a
    return float(weights @ moves.var(1) / (weights @ (moves**2).mean(1)))


def transport_gap(paths: Floats, weights: Floats) -> float:
    """The share of the first date's covariances that an optimal plan with the model's marginals would add.

    It is 0 for an optimal plan, and 1 for independent prices.
    """
    prices = paths[:, 0] - weights @ paths[:, 0]
    comonotone = np.column_stack([DiscreteLaw(own, weights).quantile(_LEVELS) for own in prices.T])
    return float(1 - weights @ _products(prices) / _products(comonotone).mean())


def _products(prices: Floats) -> Floats:
    """Map `[..., asset]` to Σ x[i]·x[j] over i < j."""
    return (prices.sum(-1) ** 2 - (prices**2).sum(-1)) / 2
