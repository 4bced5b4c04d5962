"""The paper's φ, γ and batch size, which depend on the problem."""

import math
from collections.abc import Sequence

from mmot_nn.errors import InputError, suggestion
from mmot_nn.hedges.network import Network
from mmot_nn.hedges.quoted import Quoted
from mmot_nn.hedges.static import Static
from mmot_nn.markets.quotes import Quotes
from mmot_nn.task.task import Task
from mmot_nn.training.schedules import Fixed


def static(task: Task, width: int, layers: int, draws: int) -> Static:
    """The quoted instruments where there are quotes, else networks."""
    return Quoted(task) if isinstance(task.market, Quotes) else Network(task, width, layers, draws)


def gamma(task: Task, base: float, times: Sequence[str]) -> Fixed:
    """`base` multiplied by each of the counts named in `times`: "dates", "assets"."""
    return Fixed(base * math.prod(_count(task, name) for name in times))


def batch_size(task: Task, by: str, sizes: Sequence[int]) -> Fixed:
    """`sizes[n - 1]` for n "dates" or "assets", and the last size beyond the list."""
    return Fixed(sizes[min(_count(task, by), len(sizes)) - 1])


def _count(task: Task, name: str) -> int:
    counts = dict(zip(("dates", "assets"), task.shape, strict=True))
    if name not in counts:
        raise InputError(f"{name!r} is not something to count. {suggestion(str(name), counts)}")
    return counts[name]
