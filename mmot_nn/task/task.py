"""A market, a payoff and a side, in standard units."""

import numpy as np
import torch
from torch import Tensor

from mmot_nn.errors import InputError
from mmot_nn.markets.market import Floats, Market
from mmot_nn.payoffs.base import PayoffFunction
from mmot_nn.task.draws import Draws
from mmot_nn.task.frame import Frame
from mmot_nn.task.guide import guide_for
from mmot_nn.task.jumps import find_jumps
from mmot_nn.task.random import Random
from mmot_nn.task.support import Support

_PROBES = 4096
_REACH = 6  # deviations from the forward within which the payoff's size is measured


class Task:
    """Find the cheapest hedge that pays at least `payoff(z)` on the support.

    Args:
        market: The marginals or quotes.
        function: The payoff in the market's units, as `payoffs.resolve` gives it.
        upper: Which bound. The lower one is the upper one of the negated payoff.
        martingale: Whether a hedge may trade between dates.
        standardise: Whether to bring prices and the payoff to unit size. Else only the carry is removed.

    Attributes:
        trading: Whether there is an h.
        markov: Whether probing found that the payoff reads the last date alone. A wrong answer costs
            tightness, never validity.
        jumps: Where the payoff jumps, if probing found that it does.
        means, deviations: `[date, asset]`, of z.
        quantiles: `[date, asset, score]`, of z, at `guide.SCORES`.
        size: The payoff's typical variation in standard units: 1 when standardised.
    """

    def __init__(
        self,
        market: Market,
        function: PayoffFunction,
        *,
        upper: bool,
        martingale: bool,
        standardise: bool = True,
    ) -> None:
        self.market, self.function, self.upper, self.martingale = market, function, upper, martingale
        self.shape = market.shape
        self.trading = martingale and self.shape[0] > 1
        guide = guide_for(market)
        self.frame = frame = _frame(market, guide.deviations, self.trading, standardise)
        self.support = Support(market, frame)
        self.means = frame.standardise_table(market.forwards[..., None])[..., 0]
        self.deviations = np.where(guide.deviations > 0, guide.deviations / frame.scale, 1.0)
        self.quantiles = frame.standardise_table(guide.quantiles)
        self.draws = Draws(self.support, self.quantiles)
        level, variation = self._measure()
        frame.level, unit = (level, variation) if standardise else (0.0, 1.0)
        frame.unit, self.size = unit if upper else -unit, variation / unit
        self.jumps = find_jumps(self.payoff, self.support, self.draws, self.size)
        self.markov = self._reads_last_date_alone()

    def payoff(self, z: Tensor) -> Tensor:
        """Map z in the support to the payoff in standard units, `[path]`."""
        return ((self.function(self.support.prices(z)) - self.frame.level) / self.frame.unit).to(z.dtype)

    def walls(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """How low and how high each price can go before the support ends or the payoff meets a barrier."""
        low, high = self.support.low.like(z), self.support.high.like(z)
        if self.jumps is None:
            return low.expand_as(z), high.expand_as(z)
        below, above = self.jumps.walls(z)
        return below.maximum(low), above.minimum(high)

    @torch.no_grad()
    def _measure(self) -> tuple[float, float]:
        """The payoff's mean and deviation near the forwards, or on the whole box if it is flat there."""
        random = Random(0, dtype=torch.float64)
        whole = self.draws.box(_PROBES, random)
        reach = self.means[..., None] + _REACH * self.deviations[..., None] * np.array([-1, 1])
        low, high = torch.tensor(reach.clip(self.support.box[..., :1], self.support.box[..., 1:])).split(
            1, -1
        )
        near = torch.lerp(low, high, (1.25 * random.uniform(*whole.shape) - 0.125).clamp(0, 1))
        near = torch.cat([self.draws.product(_PROBES, random), self.support.project(near)], -1)
        paid = [
            self.function(self.support.prices(z))
            for z in (near, self.draws.correlated(_PROBES, random), whole)
        ]
        if not all(values.isfinite().all() for values in paid):
            raise InputError(
                "The payoff is NaN or infinite on some paths. It must be finite on the whole support."
            )
        level = float(paid[0].mean())
        variation = max(float(paid[0].std()), float(paid[1].std()) / 4) or float(paid[2].std())
        return level, max(variation, 1e-9 * abs(level)) or 1.0

    @torch.no_grad()
    def _reads_last_date_alone(self) -> bool:
        z = self.draws.mixed(_PROBES, Random(0, dtype=torch.float64))
        other_past = torch.cat([z[:-1].roll(1, -1), z[-1:]])
        return torch.allclose(self.payoff(z), self.payoff(other_past), rtol=0, atol=1e-9 * self.size)


def _frame(market: Market, deviations: Floats, trading: bool, standardise: bool) -> Frame:
    growth = np.vstack([np.ones(market.shape[1]), market.carry.cumprod(0)])
    if not standardise:
        return Frame(np.zeros(market.shape), growth)
    centre = market.forwards
    if trading:
        centre, deviations = growth * centre[0], growth * (deviations / growth).max(0)
    return Frame(centre, np.where(deviations > 0, deviations, 1.0))
