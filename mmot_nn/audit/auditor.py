"""The audit, from a trained strategy to a hedge and its price."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from mmot_nn.audit import tails
from mmot_nn.audit.cover import Wings
from mmot_nn.audit.hunt import Found, apart, every_path, explore, finish
from mmot_nn.audit.rebuy import rebuy
from mmot_nn.audit.record import Audit
from mmot_nn.errors import SolverError
from mmot_nn.hedges.hedge import Hedge
from mmot_nn.hedges.static import Portfolio
from mmot_nn.hedges.strategy import Strategy
from mmot_nn.markets.market import Floats
from mmot_nn.markets.quotes import Quotes
from mmot_nn.search.landscape import Landscape
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task

_LISTED = 2**21  # prices in all paths together, up to which every path is tried
_COVERS = 6  # times that the wings are chosen, at most
_KEPT = 8192  # paths remembered from round to round
_TOLERANCE = 2e-5  # a gain that counts as nothing, as a share of the payoff's size
_CROSSING = 1e-3  # the most that a model's tolerance explains, for each unit of payoff and positions
_ROUNDING = 1e-6  # the least margin, likewise


@dataclass(frozen=True)
class Certificate:
    """A frozen strategy with the `cash` that covers every shortfall `found`. All in standard units."""

    task: Task
    strategy: Strategy
    found: Found
    cash: float
    audit: Audit

    @property
    def cost(self) -> float:
        return float(self.strategy.static.price()) + self.cash

    @property
    def hedge_price(self) -> float:
        """In money of the last date."""
        return self.task.frame.money(self.cost)

    @property
    def hedge(self) -> Hedge:
        return Hedge(self.task.frame, self.strategy.freeze(), self.cash)


class Auditor:
    """Searches in float64, on `device`. Its findings depend on its arguments alone.

    Args:
        effort: Multiplies the number of paths in each round.
        rounds: The most rounds that it takes before it gives up on settling, and says so.
    """

    def __init__(
        self,
        task: Task,
        *,
        seed: int,
        effort: float = 1.0,
        rounds: int = 12,
        device: torch.device | str = "cpu",
    ) -> None:
        self.task, self.seed, self.rounds, self.device = task, seed, rounds, device
        prices, paths = math.prod(task.shape), min(max(16384 // task.shape[0], 1024), 3072)
        self._size = max(round(effort * (2048 if prices <= 4 else paths)), 256)
        self._breadth = 2 if 4 < prices <= 8 and not isinstance(task.market, Quotes) else 1  # many knots
        self._calm = 2 if prices <= 4 else 3 if prices <= 12 else 4  # rounds in a row that must gain nothing
        self._steps = round(min(16 + 10 * prices**0.5, 64))

    def glance(self, strategy: Strategy, remembered: Tensor | None, step: int = 0) -> tuple[float, Tensor]:
        """The cost after a short search, in standard units, and the worst paths found. It is no bound."""
        landscape, random = Landscape(self.task, strategy.freeze()), self._random(-step)
        found = self._begin(landscape, remembered, random)
        if math.prod(self.task.shape) <= 4:
            found = explore(landscape, found, 384, 10, random)
        else:
            found = explore(landscape, found, self._size // 4, 30, random)
            found = finish(landscape, found, random, share=0.25)
        return float(landscape.strategy.static.price()) + found.worst, apart(found, 48)

    def certify(self, strategy: Strategy, remembered: Tensor | None = None) -> Certificate:
        """Freeze a strategy, cover its tails with options, and search until the worst shortfall stays put.

        Where cash alone does a little better, as it does for a bound of 0, that is the hedge.

        Raises:
            SolverError: If training diverged, or the holdings see the future.
        """
        base, random = Landscape(self.task, strategy.freeze()), self._random(1)
        found = self._begin(base, remembered, random)
        _require_causal(base.strategy, self.task.draws.mixed(16, random))
        if isinstance(self.task.market, Quotes):
            base = Landscape(self.task, rebuy(self.task, base.strategy))
        found, wings = Found.among(base, found.z), Wings(self.task, base.strategy.static.book)
        hoped = Landscape(self.task, wings.added_to(base.strategy, found))  # a search only adds to its cost
        cost = float(hoped.strategy.static.price()) + Found.among(hoped, found.z).worst
        if cash := self._cash_below(cost, base.strategy, found.z):
            return cash
        trained = self._cover(base, wings, found, random)
        paths = torch.cat([trained.found.z, found.z], -1)
        return self._cash_below(trained.cost, base.strategy, paths) or trained

    def confront(self, certificate: Certificate, paths: Floats, price: float) -> Certificate:
        """Hold a certificate against an exact model with these `paths`, in which the payoff is worth `price`.

        If the hedge falls short on one of them, the search goes on from there. What crossing is left then
        comes from the model's tolerance, and is added to the cash.
        """
        landscape, frame = (
            Landscape(self.task, certificate.strategy, certificate.audit.evaluations),
            self.task.frame,
        )
        z = self.task.support.project(frame.standardise(torch.tensor(paths, device=self.device)))
        if Found.among(landscape, z).worst > certificate.cash:
            again = self._settle(landscape, Found.among(landscape, z, certificate.found.z), self._random(2))
            rounds = certificate.audit.rounds + again.audit.rounds
            certificate = replace(again, audit=replace(again.audit, rounds=rounds, corrected_by_model=True))
        crossing = (price - frame.level) / frame.unit - certificate.cost
        held = float(certificate.strategy.static.quantities().abs().sum())
        if crossing > _CROSSING * (self.task.size + held):
            raise SolverError(
                f"The payoff is worth {price:.8g} in a model, beyond the {certificate.hedge_price:.8g} "
                "of a hedge that covers it on the model's paths. One of the two is wrong: there is no bound."
            )
        if crossing > 0:
            crossing += 1e-9 * self.task.size
            audit = replace(certificate.audit, margin=certificate.audit.margin + self._money(crossing))
            certificate = replace(certificate, cash=certificate.cash + crossing, audit=audit)
        return certificate

    def _random(self, purpose: int) -> Random:
        return Random(self.seed, -1, purpose, device=self.device, dtype=torch.float64)

    def _begin(self, landscape: Landscape, remembered: Tensor | None, random: Random) -> Found:
        if not all(tensor.isfinite().all() for tensor in landscape.strategy.state_dict().values()):
            raise SolverError("Training diverged: the hedge's weights are not finite, so there is no bound.")
        starts = self.task.draws.mixed(self._size, random)
        known = [] if remembered is None else [self.task.support.project(remembered.to(starts))]
        return Found.among(landscape, starts, *known)

    def _listed(self, landscape: Landscape, random: Random) -> Certificate | None:
        found = every_path(landscape, _LISTED // math.prod(self.task.shape), random)
        return found and self._conclude(landscape, found, [], "every path")

    def _cash_below(self, cost: float, rival: Strategy, z: Tensor) -> Certificate | None:
        """Cash alone, if it costs a little less than its `rival`. Much less means that training failed."""
        static, random = rival.static, self._random(3)
        bare = Landscape(self.task, Strategy(Portfolio(static.book, 0 * static.quantities()), None))
        found = Found.among(bare, z)
        if not found.worst < cost < found.worst + self.task.size:
            return None
        cash = self._listed(bare, random) or self._settle(bare, found, random)
        return cash if cash.cost < cost else None

    def _cover(self, base: Landscape, wings: Wings, found: Found, random: Random) -> Certificate:
        """Buy wings against the shortfalls found and search again, until nothing new turns up."""
        if listed := self._listed(base, random):
            return listed
        landscape = base
        for attempt in range(_COVERS):
            known = Found.among(landscape, found.z)
            fresh = self._round(landscape, known, random)
            found = Found.among(base, fresh.z, found.z, keep=_KEPT)
            if attempt and self._quiet([fresh.worst - known.worst]):
                return self._settle(
                    landscape, Found.among(landscape, found.z), random, fresh.worst - known.worst
                )
            landscape = Landscape(self.task, wings.added_to(base.strategy, found), landscape.evaluations)
        return self._settle(landscape, Found.among(landscape, found.z), random)

    def _round(self, landscape: Landscape, known: Found, random: Random) -> Found:
        explored = explore(landscape, known, self._breadth * self._size, self._steps, random)
        return finish(landscape, explored, random)

    def _settle(self, landscape: Landscape, found: Found, random: Random, *earlier: float) -> Certificate:
        """Search until several rounds in a row gain nothing. `earlier` are the gains of rounds done."""
        gains = [max(gain, 0.0) for gain in earlier]
        while len(gains) < self.rounds and not (len(gains) >= self._calm and self._quiet(gains)):
            fresh = self._round(landscape, found, random)
            gains.append(max(fresh.worst - found.worst, 0.0))
            found = Found.among(landscape, fresh.z, found.z, keep=_KEPT)
        return self._conclude(landscape, found, gains, "search")

    def _quiet(self, gains: list[float]) -> bool:
        return sum(gains[-self._calm :]) <= _TOLERANCE * self.task.size

    def _money(self, amount: float) -> float:
        """A difference in standard units as money today."""
        return abs(self.task.frame.unit) * amount * float(self.task.market.discounts[-1])

    def _conclude(self, landscape: Landscape, found: Found, gains: list[float], method: str) -> Certificate:
        """Add the worst shortfall as cash, and a margin as large as what the last rounds still found."""
        late = sum(gains[-self._calm :])
        margin = late + _ROUNDING * self.task.size
        cash, tail_cost = found.worst + margin, tails.tail_cost(landscape, found, found.worst + margin)
        audit = Audit(
            method=method,
            evaluations=landscape.evaluations,
            rounds=len(gains),
            late_gain=self._money(late),
            settled=self._quiet(gains),
            margin=self._money(margin),
            worst_path=self.task.support.prices(found.z[..., :1])[0].tolist(),
            tail_mass=tails.tail_mass(landscape),
            tail_cost=self._money(tail_cost) if math.isfinite(tail_cost) else None,
        )
        return Certificate(self.task, landscape.strategy, found, cash, audit)


def _require_causal(strategy: Strategy, z: Tensor) -> None:
    """Refuse an h whose holdings change with later prices or other paths: its price bounds nothing."""
    if strategy.dynamic is None:
        return
    held = strategy.dynamic(z[:-1])
    for date in range(1, len(z)):
        changed = torch.cat([z[:date], z[date:].roll(1, -1)])[:-1, :, :-1]
        if not torch.allclose(strategy.dynamic(changed)[:date], held[:date, :, :-1], rtol=1e-7, atol=1e-7):
            name = type(strategy.dynamic).__name__
            raise SolverError(
                f"The holdings of {name} up to date {date} depend on later prices or on other paths."
            )
