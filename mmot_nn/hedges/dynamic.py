"""h: the position held from each date to the next, which sees the past only."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from mmot_nn.constant import Constant
from mmot_nn.hedges.layers import Layer, pace, perceptrons
from mmot_nn.task.facets import facets
from mmot_nn.task.task import Task
from mmot_nn.tune import P


@dataclass(frozen=True)
class Outline:
    """All that an h knows of its task: plain numbers, so that it can be stored and built again.

    Attributes:
        means, deviations: `[date - 1][asset]`, of z on the dates on which positions are taken.
        markov: Whether the payoff reads the last date alone, so that today's prices are all that h needs.
        planes, side: The payoff's linear pieces, if it has few; see `task.facets`.
    """

    means: list[list[float]]
    deviations: list[list[float]]
    markov: bool
    planes: list[list[float]]
    side: int

    @classmethod
    def of(cls, task: Task) -> Self:
        return cls(task.means[:-1].tolist(), task.deviations[:-1].tolist(), task.markov, *(facets(task) if P('fac', 1) else ([], 0)))

    @property
    def shape(self) -> tuple[int, int]:
        """`(dates - 1, assets)`."""
        return len(self.means), len(self.means[0])


class Dynamic(nn.Module, ABC):
    """The base of every h. Its constructor takes an `Outline`, then keywords that JSON can hold.

    A stored hedge names its h's class, and `kinds` finds it again without importing or unpickling anything.
    """

    kinds: ClassVar[dict[str, type["Dynamic"]]] = {}
    outline: Outline
    settings: dict[str, Any]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.kinds[cls.kind()] = cls

    def __new__(cls, outline: Outline | None = None, **settings: Any) -> Self:
        made = super().__new__(cls)
        vars(made).update(outline=outline, settings=settings)
        return made

    @classmethod
    def kind(cls) -> str:
        """The name under which this class is stored."""
        return cls.__name__ if cls.__module__.startswith("mmot_nn.") else f"{cls.__module__}.{cls.__name__}"

    @abstractmethod
    def forward(self, z: Tensor) -> Tensor:
        """Map all dates but the last, `[date - 1, asset, path]`, to holdings of the same shape."""


class Gated(Dynamic):
    """A small network for each date, with steep gates beside its smooth units so that h can jump.

    It sees today's prices and, unless the task is Markov, yesterday's and the running mean, highest and lowest.
    Up to four dates that is the whole past; beyond, the cost stays linear in the dates.
    """

    def __init__(self, outline: Outline, *, width: int = 32, gates: int = 16) -> None:
        super().__init__()
        steps, assets = outline.shape
        self._views = 1 if outline.markov or steps == 1 else 2 if steps == 2 else 5
        self._means = Constant(np.array(outline.means)[..., None])
        self._deviations = Constant(np.array(outline.deviations)[..., None])
        self._counts = Constant(np.arange(1.0, steps + 1)[:, None, None])
        self.delta = _Delta(outline) if outline.planes else None
        inputs, planes = self._views * assets, len(outline.planes)
        speed = P("hl", 1.0) * min(1.0, 2 / inputs**0.75)
        self._sizes = [width, gates]
        self.first = Layer(
            steps, inputs + planes, width + gates, deviation=1, offset=P("off", 1.0), pace=P("p1", 3) * speed
        )
        self.steepness = nn.Parameter(torch.full((steps, gates), P("g0", 0.3)))
        self.second = Layer(steps, width + gates + planes, width, deviation=1, pace=P("p2", 1) * speed)
        self.last = Layer(steps, 2 * width + gates + planes, assets, deviation=0, pace=P("po", 0.15) * speed)
        self.linear = Layer(steps, inputs, assets, deviation=0, pace=P("ps", 0.2) * pace(assets))

    def forward(self, z: Tensor) -> Tensor:
        seen = self._features((z - self._means.like(z)) / self._deviations.like(z))
        holdings, shares = self.linear(_squashed(seen) if P("sqs", 0) else seen), []
        if self.delta is not None:
            margins, share, delta = self.delta(z)
            seen, holdings, shares = torch.cat([seen, margins], 1), holdings + delta, [share]
        smooth, gated = self.first(_squashed(seen)).split(self._sizes, 1)
        gates = torch.sigmoid(_steep(self.steepness)[..., None] * gated)
        hidden = torch.cat([nn.functional.silu(smooth), gates, *shares], 1)
        return holdings + self.last(torch.cat([hidden, nn.functional.silu(self.second(hidden))], 1))

    def _features(self, today: Tensor) -> Tensor:
        if self._views == 1:
            return today
        views = [today, torch.cat([torch.zeros_like(today[:1]), today[:-1]])]
        if self._views > 2:
            views += [today.cumsum(0) / self._counts.like(today), today.cummax(0)[0], today.cummin(0)[0]]
        return torch.cat(views, 1)


class _Delta(nn.Module):
    """The delta of a piecewise linear payoff if prices stopped moving today, with its jumps smoothed.

    Where the payoff is concave, holding it is the hedge behind Jensen's inequality, and h starts from there.
    """

    def __init__(self, outline: Outline) -> None:
        super().__init__()
        (steps, assets), planes = outline.shape, np.array(outline.planes)
        slopes = planes[:, :-1].reshape(len(planes), steps + 1, assets).transpose(1, 0, 2)
        remaining = slopes[::-1].cumsum(0)[::-1]  # [date, plane, asset]: a move into a date moves all from it on
        self._remaining, self._intercepts, self._side = Constant(remaining), Constant(planes[:, -1:]), outline.side
        self.steepness = nn.Parameter(torch.full((steps, 1, 1), P("d0", 1.0)))
        self.share = nn.Parameter(torch.full((steps, 1, 1), P("dsh", 1.0) * (outline.side < 0)))

    def forward(self, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """How far each plane leads the others and its weight, `[date - 1, plane, path]`, and the holdings."""
        remaining = self._remaining.like(z)
        values = (remaining[:-1] @ z.diff(dim=0, prepend=torch.zeros_like(z[:1]))).cumsum(0)
        values = self._side * (values + self._intercepts.like(z))
        weights = torch.softmax(_steep(self.steepness) * values, 1)
        return values - values.mean(1, keepdim=True), weights, self.share * remaining[1:].mT @ weights


def _steep(parameter: Tensor) -> Tensor:
    return (3 * parameter).clamp(max=7).exp()


def _squashed(inputs: Tensor) -> Tensor:
    """Nearly unchanged within a few deviations, and bounded."""
    return inputs * torch.rsqrt(1 + (inputs / P("sq", 8.0)) ** 2)


class Perceptrons(Dynamic):
    """h as the paper has it: a ReLU network for each date and asset, which sees the whole past."""

    def __init__(self, outline: Outline, *, width: int = 64, layers: int = 5) -> None:
        super().__init__()
        steps, assets = outline.shape
        self.networks = nn.ModuleList(
            perceptrons(assets, (t + 1) * assets, width, layers) for t in range(steps)
        )

    def forward(self, z: Tensor) -> Tensor:
        pasts = (z[: t + 1].flatten(0, 1).expand(z.shape[1], -1, -1) for t in range(len(z)))
        return torch.stack([network(past)[:, 0] for network, past in zip(self.networks, pasts, strict=True)])
