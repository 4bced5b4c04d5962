"""h: the position held from each date to the next, which sees the past only."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from mmot_nn.constant import Constant
from mmot_nn.hedges.layers import Layer, perceptrons
from mmot_nn.task.task import Task
from mmot_nn.tune import P


@dataclass(frozen=True)
class Outline:
    """All that an h knows of its task: plain numbers, so that it can be stored and built again.

    Attributes:
        means, deviations: `[date - 1][asset]`, of z on the dates on which positions are taken.
        markov: Whether the payoff reads the last date alone, so that today's prices are all that h needs.
    """

    means: list[list[float]]
    deviations: list[list[float]]
    markov: bool

    @classmethod
    def of(cls, task: Task) -> Self:
        return cls(task.means[:-1].tolist(), task.deviations[:-1].tolist(), task.markov)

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
        inputs = self._views * assets
        pace = P("hl", min(1.0, 2 / inputs**0.75))
        self._sizes = [width, gates]
        self.first = Layer(
            steps, inputs, width + gates, deviation=1, offset=P("off", 1.0), pace=P("p1", 3) * pace
        )
        self.steepness = nn.Parameter(torch.full((steps, gates), P("g0", 0.3)))
        self.second = Layer(steps, width + gates, width, deviation=1, pace=P("p2", 1) * pace)
        self.last = Layer(steps, 2 * width + gates, assets, deviation=0, pace=P("po", 0.3) * pace)
        self.linear = Layer(steps, inputs, assets, deviation=0, pace=P("ps", 0.3))

    def forward(self, z: Tensor) -> Tensor:
        seen = self._features((z - self._means.like(z)) / self._deviations.like(z))
        near = seen * torch.rsqrt(1 + (seen / P("sq", 8.0)) ** 2)
        smooth, gated = self.first(near).split(self._sizes, 1)
        steepness = (3 * self.steepness).clamp(max=6).exp()[..., None]
        hidden = torch.cat([nn.functional.silu(smooth), torch.sigmoid(steepness * gated)], 1)
        hidden = torch.cat([hidden, nn.functional.silu(self.second(hidden))], 1)
        return self.last(hidden) + self.linear(near if P("sqs", 0) else seen)

    def _features(self, today: Tensor) -> Tensor:
        if self._views == 1:
            return today
        views = [today, torch.cat([torch.zeros_like(today[:1]), today[:-1]])]
        if self._views > 2:
            views += [today.cumsum(0) / self._counts.like(today), today.cummax(0)[0], today.cummin(0)[0]]
        return torch.cat(views, 1)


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
