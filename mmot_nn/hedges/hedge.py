"""An audited hedge, in the market's own units."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mmot_nn.errors import InputError
from mmot_nn.hedges.strategy import Strategy
from mmot_nn.markets.market import Floats
from mmot_nn.markets.quotes import Instruments
from mmot_nn.task.frame import Frame

_CHUNK = 2**17  # prices at a time, which keeps the networks' activations small


class Positions(NamedTuple):
    """`hedge.static` as `cash` plus `quantities` of `instruments`, which costs `cash + quantities @ prices`.

    `prices` are undiscounted. An upper hedge is bought, so its long positions are at the ask. A lower hedge
    is sold by the holder of the payoff, so its long positions are at the bid.
    """

    cash: float
    instruments: Instruments
    quantities: Floats
    prices: Floats


class Hedge:
    """hedge(x) = static(x) + Σ holdings[t] · (x[t+1] − x[t] · F[t+1] / F[t]), in money of the last date.

    Every method takes prices `[..., date, asset]`, and works in float64.
    """

    def __init__(self, frame: Frame, strategy: Strategy, cash: float) -> None:
        """Wrap a frozen `strategy` and its `cash`, both in the standard units of `frame`."""
        self._frame, self._strategy, self._cash = frame, strategy.cpu(), cash

    def __call__(self, paths: Tensor) -> Tensor:
        """What the hedge pays, cash included, `[...]`."""
        return self._money(paths, [self._strategy(z) for z in self._chunks(paths)])

    def static(self, paths: Tensor) -> Tensor:
        """The part from cash and options, `[...]`."""
        return self._money(paths, [self._strategy.static(z).payments.sum(0) for z in self._chunks(paths)])

    def holdings(self, paths: Tensor) -> Tensor:
        """The units of each asset held from each date to the next, `[..., date - 1, asset]`."""
        parts = []
        for z in self._chunks(paths):
            held = self._strategy.legs(z).holdings
            parts.append(torch.zeros_like(z[1:]) if held is None else held)
        held = torch.cat(parts, -1).permute(2, 0, 1) * torch.tensor(self._frame.unit / self._frame.scale[1:])
        return held.reshape(*paths.shape[:-2], *held.shape[1:]).to(torch.as_tensor(paths).device)

    def _positions(self) -> Positions:
        book, held = self._strategy.static.book, self._strategy.static.quantities().numpy()
        quantities = self._frame.unit * held / book.scales
        prices = np.where(held > 0, book.instruments.ask, book.instruments.bid)
        cash = self._frame.money(self._cash) - float(quantities @ book.offsets)
        return Positions(cash, book.instruments, quantities, prices)

    def _chunks(self, paths: Tensor) -> list[Tensor]:
        paths, shape = torch.as_tensor(paths), self._frame.centre.shape
        if paths.shape[-2:] != shape:
            raise InputError(
                f"Paths must have the shape [..., {shape[0]}, {shape[1]}], not {list(paths.shape)}."
            )
        parts = paths.to("cpu", torch.float64).reshape(-1, *shape).split(max(256, _CHUNK // (shape[0] * 4)))
        return [self._frame.standardise(part) for part in parts]

    def _money(self, paths: Tensor, amounts: list[Tensor]) -> Tensor:
        paid = self._frame.money(self._cash) + self._frame.unit * torch.cat(amounts)
        return paid.reshape(paths.shape[:-2]).to(torch.as_tensor(paths).device)

    def __repr__(self) -> str:
        held = np.count_nonzero(self._strategy.static.quantities().numpy())
        trading = "with" if self._strategy.dynamic is not None else "without"
        return f"Hedge({held} instruments, {trading} trading between dates)"


def positions(hedge: Hedge) -> Positions:
    """The cash and the instruments that a hedge holds."""
    return hedge._positions()


def parts(hedge: Hedge) -> tuple[Frame, Strategy, float]:
    """The arguments that a hedge was made from, for storing and drawing it."""
    return hedge._frame, hedge._strategy, hedge._cash
