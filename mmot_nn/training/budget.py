"""How long to train a problem by default."""

import math

from mmot_nn.markets.quotes import Quotes
from mmot_nn.task.task import Task


def default_steps(task: Task) -> int:
    """The steps at effort 1: more for more dates, more assets and quotes."""
    dates, assets = task.shape
    steps = 800 * (1 + 2 * min(dates - 2, 2) if task.trading else 1) * max(1, math.log2(assets))
    return min(round(steps * (3 if isinstance(task.market, Quotes) else 1)), 8000)
