"""Grids for marginal laws, at any resolution."""

import math
from dataclasses import dataclass

import numpy as np

from lp_reference.discretise import from_calls, hat, sag
from lp_reference.problem import Discrete
from mmot_nn.markets.laws import DiscreteLaw, Law
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats

Laws = list[list[Discrete]]  # [date][asset]

SPLIT = 1.2  # so that a uniform law gets the cells asked for, and a normal one that step near its centre


@dataclass(frozen=True)
class _Deflated:
    """A law divided by the carry since the first date: those of a martingale share a mean."""

    law: Law
    growth: float

    @property
    def mean(self) -> float:
        return self.law.mean / self.growth

    def call(self, strikes: Floats) -> Floats:
        return self.law.call(strikes * self.growth) / self.growth

    def quantile(self, levels: Floats) -> Floats:
        return self.law.quantile(levels) / self.growth


def listed_laws(market: Marginals) -> Laws | None:
    """The laws themselves, if all are finite lists."""
    laws = [
        [(law.atoms, law.masses) for law in row if isinstance(law, DiscreteLaw) and not law.tail_mass]
        for row in market.laws
    ]
    return laws if sum(map(len, laws)) == math.prod(market.shape) else None


def discretise(market: Marginals, cells: int, martingale: bool) -> Laws:
    """The laws on about `cells` cells each, with the variance of the originals.

    All grid steps are one step times a power of two, so that the kinks of spreads and baskets meet the nodes.
    """
    growth = np.vstack([np.ones(market.shape[1]), market.carry.cumprod(axis=0)])
    deviations = (np.array([[law.deviation for law in row] for row in market.laws]) / growth).max(axis=0)
    step = 12**0.5 * (deviations.max() or 1.0) / cells
    columns = []
    for asset, deviation in enumerate(deviations):
        laws = [
            _Deflated(row[asset], factor) for row, factor in zip(market.laws, growth[:, asset], strict=True)
        ]
        limit = SPLIT * 12**1.5 * deviation**2 / cells**3
        columns.append(_one_asset(laws, cells, step, limit, martingale))
    return [
        [(column[date][0] * growth[date, asset], column[date][1]) for asset, column in enumerate(columns)]
        for date in range(market.shape[0])
    ]


def _one_asset(
    laws: list[_Deflated], cells: int, step: float, limit: float, martingale: bool
) -> list[Discrete]:
    grids, discrete, later = [], [], np.zeros(0)
    for law in reversed(laws):
        low, high = np.array(law.law.box) / law.growth
        if law.law.atoms is not None and len(law.law.atoms) <= cells + 1:
            grids.append(law.law.atoms / law.growth)
            discrete.append(hat(law, grids[-1]))
            continue
        margin = 1e-6 * (high - low)
        inherited = later[(later > low + margin) & (later < high - margin)]
        later = _refine(law, np.unique([low, *inherited, high]), laws[-1].mean, step, limit)
        grids.append(later)
        discrete.append(hat(law, later, sharpen=True))
    return _ordered(discrete[::-1], grids[::-1], laws[-1].mean) if martingale else discrete[::-1]


def _refine(law: _Deflated, grid: Floats, origin: float, step: float, limit: float) -> Floats:
    """Split cells at points of ever finer lattices while their mass times width squared exceeds the limit."""
    coarsest = int(np.log2(max(np.ptp(grid) / step, 1e-300))) + 1
    for spacing in step * 2.0 ** np.arange(coarsest, coarsest - 40, -1):
        middles, widths = (grid[1:] + grid[:-1]) / 2, np.diff(grid)
        wide = 8 * sag(law, grid) * widths > limit
        if not wide.any():
            break
        points = origin + spacing * np.round((middles - origin) / spacing)
        grid = np.union1d(grid, points[wide & (np.abs(points - middles) < 0.48 * widths)])
    return grid


def _ordered(laws: list[Discrete], grids: list[Floats], mean: float) -> list[Discrete]:
    """Restore the convex order by raising each date's calls to those of the date before."""
    ordered: list[Discrete] = []
    for law, grid in zip(laws, grids, strict=True):
        calls = [np.maximum(atoms - grid[:, None], 0) @ masses for atoms, masses in [law, *ordered[-1:]]]
        ordered.append(from_calls(grid, np.max(calls, axis=0), mean))
    for date in reversed(range(len(ordered) - 1)):  # negligible masses were dropped, perhaps at the ends
        ordered[date] = ordered[date][0].clip(*ordered[date + 1][0][[0, -1]]), ordered[date][1]
    return ordered
