"""Cover shortfalls in the tails with options, which is far cheaper than covering them with cash."""

import numpy as np
import torch
from scipy import sparse
from scipy.optimize import linprog
from torch import Tensor

from mmot_nn.audit.hunt import Found
from mmot_nn.hedges.book import Book
from mmot_nn.hedges.static import Portfolio
from mmot_nn.hedges.strategy import Strategy
from mmot_nn.markets.quotes import FORWARD, IN_MONEY
from mmot_nn.task.task import Task
from mmot_nn.tune import P

_DEPTHS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 6.0, np.inf)  # of strikes, in deviations from the forward
_ENTRIES = 400_000  # of the table of payments, at most


class Wings:
    """A few options out of the money on each asset and date. Buying them can only lower a shortfall.

    Where the book has only the option in the money at a strike, a forward turns it into the other.
    """

    def __init__(self, task: Task, book: Book) -> None:
        quoted, rows, columns, entries = book.instruments, [], [], []
        plain, cells, strikes, sides = (quoted.unit == IN_MONEY) & (quoted.kind != FORWARD), [], [], []
        forwards = {int(book.cells[row]): row for row in np.flatnonzero(quoted.kind == FORWARD)}
        costs = []
        for cell in np.unique(book.cells[plain]):
            own = np.flatnonzero(plain & (book.cells == cell))
            depth = (book.strikes[own] - task.means.flat[cell]) / task.deviations.flat[cell]
            for side in (1, -1):
                turned = quoted.kind[own] != side
                cost = book.asks[own].copy()
                if (forward := forwards.get(int(cell))) is not None:
                    level = (book.asks if side > 0 else book.bids)[forward]
                    cost += turned * side * (level - book.strikes[own])
                usable = np.flatnonzero((side * depth > 0) & (~turned | (forward is not None)))
                usable = usable[np.lexsort([-cost[usable], side * depth[usable]])]
                reached = np.searchsorted(side * depth[usable], _DEPTHS, "right") - 1
                for index in usable[np.unique(reached[reached >= 0])]:
                    legs = [(own[index], 1), *[(forward, side)] * int(turned[index])]
                    for row, quantity in legs:
                        rows.append(row), columns.append(len(cells)), entries.append(quantity)
                    cells.append(cell), strikes.append(book.strikes[own[index]]), sides.append(side)
                    costs.append(cost[index])
        self._legs = sparse.csr_array(
            (entries, (rows, columns)), shape=(len(quoted), len(cells)), dtype=float
        )
        self._cells, self._strikes, self._sides = np.array(cells, int), np.array(strikes), np.array(sides)
        self._costs = np.maximum(costs, 0) + 1e-7

    def added_to(self, strategy: Strategy, found: Found) -> Strategy:
        """The strategy with those wings that, with cash, cover the shortfalls `found` at the least cost."""
        count = max(8 * _ENTRIES // max(len(self._cells), 1), 256)
        z, shortfall = found.z[..., :count].flatten(0, 1).cpu().numpy(), found.shortfall[:count].cpu().numpy()
        paid = sparse.csr_array(np.maximum(self._sides * (z[self._cells].T - self._strikes), 0))
        depth = max(shortfall[0] - shortfall[-1], 1e-12)
        solution = linprog(
            np.append(self._costs, 1),
            A_ub=-sparse.hstack([paid, np.ones((len(shortfall), 1))]),
            b_ub=(shortfall[-1] - shortfall) / depth,
            method="highs",
        )
        if not solution.success:
            return strategy
        static = strategy.static
        spare = 1 + np.minimum(P('spare', 0.01) / self._costs, 1)  # up to twice the need where that is cheap, for peaks unseen
        bought: Tensor = torch.tensor(self._legs @ (spare * solution.x[:-1]) * depth).to(static.quantities())
        return Strategy(
            Portfolio(static.book, static.quantities() + bought, static.deltas()), strategy.dynamic
        )
