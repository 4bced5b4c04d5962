"""Strikes at which to buy options on known marginals."""

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from mmot_nn.constant import Constant
from mmot_nn.errors import InputError, require_above
from mmot_nn.hedges.book import Book
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats
from mmot_nn.markets.quotes import CALL, FORWARD, IN_MONEY, PUT, Instruments
from mmot_nn.task.guide import SCORES
from mmot_nn.task.task import Task


class Knots:
    """Points between which a curve is linear, and the forward and options that pay that curve.

    Attributes:
        points: `[date, asset, knot]` in standard units, rising. Those past a row's count only fill it up.
        counts: `[date, asset]`.
        book: For each asset and date a forward, and an option out of the money at each inner knot, priced
            under the whole law.
    """

    def __init__(self, task: Task, count: int) -> None:
        if not isinstance(task.market, Marginals):
            raise InputError(
                "This φ buys options at any strike, so it needs marginals. For quotes use static=quoted."
            )
        require_above(1, knots=count)
        rows = [_place(task, cell, count) for cell in np.ndindex(task.shape)]
        self.counts = np.reshape([len(row) for row in rows], task.shape)
        size = max(2, self.counts.max())
        filled = [np.append(row, row[-1] + 1 + np.arange(size - len(row))) for row in rows]
        self.points = np.reshape(filled, (*task.shape, size))
        real = np.arange(size - 1) < np.maximum(self.counts - 1, 1)[..., None]
        pivots = (self.points[..., 1:-1] < task.means[..., None]).sum(-1, keepdims=True)
        self._widths, self._pivots = Constant(np.diff(self.points)), Constant(pivots)
        self._real = Constant(np.flatnonzero(real))
        strikes = task.frame.restore_table(self.points[..., :-1])
        self.book = Book(_instruments(task.market, strikes, pivots, real), task.frame)

    def replicate(self, values: Tensor) -> Tensor:
        """The quantities that pay, up to cash, the curves with these `values` `[date, asset, knot]`."""
        slopes = values.double().diff()
        slopes = slopes / self._widths.like(slopes)
        quantities = torch.cat([slopes.gather(-1, self._pivots.like(slopes)), slopes.diff()], -1)
        return quantities.flatten().index_select(0, self._real.like(slopes))


def _place(task: Task, cell: tuple[int, ...], count: int) -> Floats:
    """A law's atoms if they are few; else points spaced half by probability and half by length."""
    low, high = task.support.box[cell]
    atoms = task.support.atoms[int(np.ravel_multi_index(cell, task.shape))]
    if atoms is not None:
        atoms = (atoms - task.frame.centre[cell]) / task.frame.scale[cell]
        if len(atoms) <= count:
            return _distinct(atoms, task.deviations[cell])
    quantiles = np.concatenate([[low], task.quantiles[cell], [high]])
    levels = np.concatenate([[0], ndtr(SCORES), [1]]) + (quantiles - low) / (high - low)
    points = np.interp(np.linspace(0, 2, count), levels, quantiles)
    if atoms is not None:
        points = atoms[np.searchsorted((atoms[1:] + atoms[:-1]) / 2, points)]
    return _distinct(points, task.deviations[cell])


def _distinct(points: Floats, deviation: float) -> Floats:
    """Drop points so near the one before that float32 could not tell a slope between them."""
    return points[np.append(True, np.diff(np.floor((points - points[0]) / (2e-4 * deviation))) > 0)]


def _instruments(market: Marginals, strikes: Floats, pivots: np.ndarray, real: np.ndarray) -> Instruments:
    calls = np.array([market.laws[t][i].call(strikes[t, i]) for t, i in np.ndindex(market.shape)])
    date, asset, knot = np.nonzero(real)
    kind = np.where(knot == 0, FORWARD, np.where(knot <= pivots[date, asset, 0], PUT, CALL))
    strike, forward = np.where(kind == FORWARD, 0.0, strikes[real]), market.forwards[date, asset]
    call = calls.reshape(real.shape)[real]
    price = np.select(
        [kind == FORWARD, kind == CALL], [forward, call], np.maximum(call + strike - forward, 0)
    )
    words = {FORWARD: "forward", CALL: "call {:.8g}", PUT: "put {:.8g}"}
    names = tuple(
        f"{market.assets[i]} {market.dates[t]} {words[side].format(level)}"
        for t, i, side, level in zip(date, asset, kind, strike, strict=True)
    )
    unit = np.full(len(names), IN_MONEY)
    return Instruments(
        names=names, date=date, asset=asset, unit=unit, kind=kind, strike=strike, bid=price, ask=price
    )
