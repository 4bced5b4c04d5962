"""φ as a portfolio of the quoted instruments."""

import numpy as np
import torch
from torch import Tensor, nn

from mmot_nn.constant import Constant
from mmot_nn.errors import InputError
from mmot_nn.hedges.book import Book
from mmot_nn.hedges.static import Static
from mmot_nn.markets.quotes import Quotes
from mmot_nn.task.task import Task
from mmot_nn.tune import P


class Quoted(Static):
    """A quantity of each quoted instrument, bought at the ask or sold at the bid."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        if not isinstance(task.market, Quotes):
            raise InputError("static=quoted needs a market of quotes. For marginals use static=piecewise.")
        self.book = book = Book(task.market.instruments, task.frame)
        groups = [np.flatnonzero(book.cells == cell) for cell in np.unique(book.cells)]
        size = max(map(len, groups))
        from mmot_nn.task.random import Random

        z = task.draws.correlated(4096, Random(0, dtype=torch.float64))
        paid = book.instruments.payments(task.support.prices(z).numpy()) / book.scales
        mixes, slots = np.zeros((len(groups), size, size)), np.zeros(len(book.cells), int)
        for index, rows in enumerate(groups):
            spread = (book.asks - book.bids)[rows] / 2
            metric = np.atleast_2d(np.cov(paid[:, rows].T)) + np.diag(
                P("kappa", 100.0) * spread**2 + P("ridge", 1e-3)
            )
            values, vectors = np.linalg.eigh(metric)
            mixes[index, : len(rows), : len(rows)] = vectors * values ** -P("wp", 0.5) @ vectors.T
            slots[rows] = index * size + np.arange(len(rows))
        self._mixes, self._slots = Constant(P("qg", 0.3) * mixes), Constant(slots)
        self.weights = nn.Parameter(torch.zeros(len(groups), size))

    def quantities(self) -> Tensor:
        mixed = self.weights[:, None] @ self._mixes.like(self.weights)
        return mixed.flatten().index_select(0, self._slots.like(mixed)).double()
