"""What the library's contracts share: observed dates and assets, a notional and a payment date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from torch import Tensor

from mmot_nn.constant import Constant
from mmot_nn.markets.market import Market
from mmot_nn.payoffs import terms
from mmot_nn.payoffs.base import Payoff, PayoffFunction

KINDS = ("call", "put", "straddle")


@dataclass(frozen=True, kw_only=True, repr=False)
class Contract(Payoff):
    """A contract that pays `notional` times a function of some assets, on the last date that it observes."""

    notional: float = 1.0
    assets: Sequence[terms.Name] | None = None

    def _observing(
        self,
        market: Market,
        dates: list[int],
        assets: list[int],
        function: Callable[..., Tensor],
        **given: Any,
    ) -> PayoffFunction:
        """Call `function` on those dates and assets alone. Arrays among `given` reach it as tensors."""
        factor = terms.number(self.notional, "notional") * float(terms.carried(market)[dates[-1]])
        return _Observer(market.shape, dates, assets, function, given, factor)

    def __repr__(self) -> str:
        own_first = sorted(fields(self), key=lambda field: field.name in ("notional", "assets"))
        stated = [(field.name, getattr(self, field.name), field.default) for field in own_first]
        shown = [f"{name}={value!r}" for name, value, default in stated if repr(value) != repr(default)]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class OnBasket(Contract):
    """A contract on the basket B = Σ w[i]·x[i]. `weights` is one number, a list, or a mapping by asset."""

    weights: terms.ByAsset = 1.0

    def _on_basket(
        self, market: Market, dates: list[int], function: Callable[..., Tensor], **given: Any
    ) -> PayoffFunction:
        assets, weights = terms.by_asset(market, self.weights, "weights", self.assets)
        return self._observing(market, dates, assets, function, weights=weights, **given)


@dataclass(frozen=True, kw_only=True, repr=False)
class Struck(Contract):
    """A contract with a strike, whose `kind` is call, put or straddle."""

    strike: float
    kind: str = "call"

    def _option(self, kinds: Sequence[str] = KINDS) -> dict[str, Any]:
        return {"strike": terms.number(self.strike, "strike"), "kind": terms.choice(self.kind, kinds, "kind")}


class _Observer:
    """A pure function with its arguments. It is a class so that it can be sent to another process."""

    def __init__(
        self,
        shape: tuple[int, int],
        dates: list[int],
        assets: list[int],
        function: Callable[..., Tensor],
        given: dict[str, Any],
        factor: float,
    ) -> None:
        self._function, self._factor = function, factor
        self._arrays = {
            name: Constant(value) for name, value in given.items() if isinstance(value, np.ndarray)
        }
        self._others = {name: value for name, value in given.items() if name not in self._arrays}
        self._cuts: list[tuple[int, range | Constant]] = []
        for axis, picked in ((-2, dates), (-1, assets)):
            run = range(picked[0], picked[0] + len(picked))
            if picked != list(range(shape[axis])):
                self._cuts.append((axis, run if picked == list(run) else Constant(picked)))

    def __call__(self, paths: Tensor) -> Tensor:
        for axis, cut in self._cuts:
            if isinstance(cut, range):
                paths = paths.narrow(axis, cut.start, len(cut))
            else:
                paths = paths.index_select(axis, cut.like(paths))
        arrays = {name: array.like(paths) for name, array in self._arrays.items()}
        paid = self._function(paths, **arrays, **self._others)
        return paid if self._factor == 1 else paid * self._factor
