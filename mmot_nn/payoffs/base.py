"""What a payoff is."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from torch import Tensor

from mmot_nn.markets.market import Market

PayoffFunction = Callable[[Tensor], Tensor]


class Payoff(ABC):
    """A contract's terms, which may name assets and dates that only a market can place."""

    @abstractmethod
    def bind(self, market: Market) -> PayoffFunction:
        """The map from paths `[..., date, asset]` to what is paid, `[...]`, in money of the last date."""
