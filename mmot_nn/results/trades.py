"""A hedge's cash and options as orders that a desk could place today."""

from typing import NamedTuple

import numpy as np

from mmot_nn.hedges.hedge import Hedge, parts, positions
from mmot_nn.markets.market import Market


class Trade(NamedTuple):
    """One order. The seller of the payoff buys the upper hedge; its holder sells the lower one.

    Attributes:
        side: "buy", at the ask, or "sell", at the bid.
        quantity: How many, always positive.
        price: Today's premium for one.
        cost: Its part of `hedge_price`: money paid for the upper hedge, money received for the lower one.
    """

    instrument: str
    side: str
    quantity: float
    price: float
    cost: float


def trades(market: Market, hedge: Hedge) -> list[Trade]:
    """Cash, then each instrument held. What an early option pays earns interest, so fewer are needed."""
    cash, instruments, quantities, prices = positions(hedge)
    names = [f"cash paid on date {market.dates[-1]}", *instruments.names]
    discounts = market.discounts[np.append(-1, instruments.date)]
    held = np.append(cash, quantities) * market.discounts[-1] / discounts
    premiums = np.append(1.0, prices) * discounts
    upper = parts(hedge)[0].unit > 0
    return [
        Trade(name, "buy" if (units > 0) == upper else "sell", abs(units), premium, units * premium + 0.0)
        for name, units, premium in zip(names, held.tolist(), premiums.tolist(), strict=True)
        if units
    ]
