"""From quote files to a `Quotes` market: read, clean, find forwards and discounts, remove arbitrage."""

from mmot_nn.markets.reading.read import read_quotes

__all__ = ["read_quotes"]
