"""What every φ is: a portfolio of options that is bought today and held."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from torch import Tensor, nn

from mmot_nn.constant import Constant
from mmot_nn.hedges.book import Book
from mmot_nn.hedges.knots import Knots
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task


class Legs(NamedTuple):
    """What options pay on each date, `[date, path]`, and any holdings `[date - 1, asset, path]` they bring."""

    payments: Tensor
    holdings: Tensor | None = None


class Static(nn.Module, ABC):
    """φ, as quantities of the instruments in a book. An option's constructor takes the `Task` first."""

    book: Book

    @abstractmethod
    def quantities(self) -> Tensor:
        """How much of each instrument is held, `[instrument]`, in float64."""

    def deltas(self) -> Tensor | None:
        """Holdings that go with the options, as the quantities whose curves they are."""
        return None

    def price(self, random: Random | None = None) -> Tensor:
        """What φ costs: exact, unless a subclass draws on `random` during training."""
        return self.book.price(self.quantities())

    def curves(self, z: Tensor) -> Tensor:
        """φ[t, i](z[t, i]), `[date, asset, path]`, without cross options."""
        return self.book.curves(self.quantities(), z, self.book.locate(z))

    def forward(self, z: Tensor) -> Legs:
        pieces, deltas = self.book.locate(z), self.deltas()
        holdings = None if deltas is None else self.book.curves(deltas, z, pieces)[:-1]
        return Legs(self.book.payments(self.quantities(), z, pieces), holdings)


class Portfolio(Static):
    """Fixed quantities. Every φ becomes one when training ends, and so has an exact price."""

    held: Tensor
    held_deltas: Tensor | None

    def __init__(self, book: Book, quantities: Tensor, deltas: Tensor | None = None) -> None:
        super().__init__()
        self.book = book
        self.register_buffer("held", quantities.detach().clone())
        self.register_buffer("held_deltas", None if deltas is None else deltas.detach().clone())

    def quantities(self) -> Tensor:
        return self.held

    def deltas(self) -> Tensor | None:
        return self.held_deltas


class Curves(Static):
    """The base for a φ given as a function of each price. It is bought as options at `knots` strikes."""

    def __init__(self, task: Task, knots: int = 257) -> None:
        super().__init__()
        self._knots = Knots(task, knots)
        self._points, self.book = Constant(self._knots.points), self._knots.book

    @abstractmethod
    def curves(self, z: Tensor) -> Tensor:
        """φ[t, i](z[t, i]), `[date, asset, path]`."""

    def quantities(self) -> Tensor:
        return self._knots.replicate(self.curves(self._points.like(next(self.parameters()))))

    def price(self, random: Random | None = None) -> Tensor:
        points, quantities = self._points.like(next(self.parameters())), self.quantities()
        cash = self.curves(points) - self.book.curves(quantities, points, self.book.locate(points))
        return self.book.price(quantities) + cash[..., 0].sum()

    def forward(self, z: Tensor) -> Legs:
        return Legs(self.curves(z).sum(1))
