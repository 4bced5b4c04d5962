"""Grids for quotes: the strike lines' intersections, and richer ones."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from lp_reference.quotes import Quote, axis, from_quotes, knots, reachable
from mmot_nn.crosscheck.budget import Grid, Size
from mmot_nn.markets.market import Floats
from mmot_nn.markets.quotes import CALL, FORWARD, IN_MONEY, PUT, Quotes


def as_quotes(market: Quotes) -> list[Quote]:
    """The market's instruments in the reference LP's terms."""
    kinds = {CALL: "call", PUT: "put", FORWARD: "forward"}
    held = market.instruments
    columns = held.date, held.asset, held.kind, held.strike, held.bid, held.ask, held.unit
    return [
        Quote(date, asset, kinds[kind], strike, bid, ask, None if unit == IN_MONEY else unit)
        for date, asset, kind, strike, bid, ask, unit in zip(*(c.tolist() for c in columns), strict=True)
    ]


def quote_grids(market: Quotes, martingale: bool) -> Iterator[Grid]:
    quotes = as_quotes(market)
    dates, assets = market.shape
    box = reachable(market.support, market.carry) if martingale else market.support
    growth = np.vstack([np.ones(assets), market.carry.cumprod(axis=0)])
    own = [[knots(quotes, box, t, i) for i in range(assets)] for t in range(dates)]

    def pooled(t: int, i: int) -> Floats:
        return axis(
            np.concatenate([own[s][i] * growth[t, i] / growth[s, i] for s in range(dates)]), *box[t, i]
        )

    for axes in own, [[pooled(t, i) for i in range(assets)] for t in range(dates)]:
        nodes = [math.prod(float(len(x)) for x in row) for row in axes]
        for q in quotes:
            if q.unit is not None:
                nodes[q.date] += (len(axes[q.date][0]) + len(axes[q.date][1])) * 0.7
        size = Size(nodes, sum(len(x) for row in own for x in row) // 2, assets)
        yield Grid(size, partial(from_quotes, quotes, box, market.carry, axes), True)
