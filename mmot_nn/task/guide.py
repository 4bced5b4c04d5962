"""A law for each asset and date, to draw paths from and to measure prices by.

Marginals give their own. Quotes give a rough one, which steers the search and enters no price.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats, Market
from mmot_nn.markets.quotes import FORWARD, IN_MONEY, Quotes

SCORES = np.linspace(-4.3, 4.3, 513)  # normal scores that reach just past the tails which a box leaves out


class Guide(NamedTuple):
    """`quantiles` `[date, asset, score]` at `SCORES`, within the support; `deviations` `[date, asset]`."""

    quantiles: Floats
    deviations: Floats


def guide_for(market: Market) -> Guide:
    """The marginals, or for quotes a law with heavy tails that matches the options nearest the money."""
    if isinstance(market, Marginals):
        quantiles = np.array([[law.quantile(ndtr(SCORES)) for law in row] for row in market.laws])
        deviations = np.array([[law.deviation for law in row] for row in market.laws])
    else:
        assert isinstance(market, Quotes)
        deviations = _quoted_deviations(market)
        quantiles = market.forwards[..., None] + deviations[..., None] * 2 * np.sinh(SCORES / 2)
    return Guide(quantiles.clip(market.support[..., :1], market.support[..., 1:]), deviations)


def _quoted_deviations(market: Quotes) -> Floats:
    """The normal deviation implied by the option with the most time value; without one, a neighbour's."""
    quoted = market.instruments
    widths = np.diff(market.support)[..., 0]
    moneyness = quoted.kind * (market.forwards[quoted.date, quoted.asset] - quoted.strike)
    time_value = (quoted.bid + quoted.ask) / 2 - np.maximum(moneyness, 0)
    usable = (quoted.kind != FORWARD) & (quoted.unit == IN_MONEY) & (time_value > 0)
    best = np.flatnonzero(usable)[np.argsort((time_value - (quoted.ask - quoted.bid))[usable])]
    deviations = np.full(market.shape, np.nan)
    deviations[quoted.date[best], quoted.asset[best]] = _implied(np.abs(moneyness[best]), time_value[best])
    dates = np.arange(len(deviations))
    for asset, column in enumerate(deviations.T):
        known = np.isfinite(column)
        column[:] = np.interp(dates, dates[known], column[known]) if known.any() else widths[:, asset] / 8
    return deviations.clip(widths * 1e-4, widths / 2)


def _implied(distance: Floats, time_value: Floats) -> Floats:
    """Solve Bachelier's formula for the deviation, by bisection."""
    low, high = np.zeros_like(distance), 3 * (time_value + distance)
    for _ in range(30):
        middle = (low + high) / 2
        score = distance / middle
        short = middle * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) - distance * ndtr(-score) < time_value
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high
