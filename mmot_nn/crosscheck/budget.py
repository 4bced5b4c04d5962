"""What a solve will cost, predicted from sizes alone, so that the same input always gets the same grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lp_reference.legs import Leg
from lp_reference.problem import Problem


@dataclass(frozen=True)
class Size:
    """The nodes at each date (floats, since they can be astronomical), the conditions, and the assets."""

    nodes: Sequence[float]
    rows: int
    assets: int


@dataclass(frozen=True)
class Grid:
    """A problem that has not been built yet. It is `exact` if its models are models of the market itself."""

    size: Size
    build: Callable[[], Problem]
    exact: bool


@dataclass(frozen=True)
class Budget:
    """Nominal seconds of one core, and megabytes."""

    seconds: float
    memory_mb: float

    def allows(self, size: Size, legs: Sequence[Leg], martingale: bool) -> bool:
        need = predict(size, legs, martingale)
        return need.seconds <= self.seconds and need.memory_mb <= self.memory_mb


def predict(size: Size, legs: Sequence[Leg], martingale: bool) -> Budget:
    """What column generation needs for a payoff with these legs."""
    stored = scanned = states = 0.0
    for leg in legs:
        nodes = size.nodes[leg.first : leg.last + 1]
        stored += sum(nodes) if leg.separate else math.prod(nodes)
        scanned += sum(nodes) if leg.separate and not martingale else math.prod(nodes)
        states += math.prod(nodes[:-1])
    rows = size.rows * (1 + 2 * (len(legs) > 1))
    rounds = 50 + size.rows / 4
    each_round = 3e-3 * len(legs) + 3e-9 * scanned + 1e-6 * size.assets * (states + sum(size.nodes) / 5)
    seconds = rounds * (each_round + 1e-7 * rows**2) + 3e-8 * stored * len(size.nodes) * size.assets
    numbers = stored + 10 * size.assets * (states + sum(size.nodes)) + 2000 * rows
    return Budget(seconds, 50 + 8e-6 * numbers)
