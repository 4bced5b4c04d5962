"""How well weighted paths meet a market's laws or quotes, and the martingale condition."""

from torch import Tensor

from mmot_nn.markets.market import Floats, Market
from mmot_nn.results.result import Model


def measured_model(
    market: Market, paths: Floats | Tensor, weights: Floats | Tensor, *, exact: bool, martingale: bool
) -> Model:
    """The model with prices `[n, date, asset]` and probabilities `[n]`, and its errors in `market`."""
    raise NotImplementedError
