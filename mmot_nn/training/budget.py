"""How long to train a problem by default."""

from mmot_nn.markets.quotes import Quotes
from mmot_nn.task.task import Task


def default_steps(task: Task) -> int:
    """The steps at effort 1: more for more dates, more assets and quotes."""
    dates, assets = task.shape
    if task.trading and dates > 4:
        return 4500 if task.markov else 2500  # a step that has to see the past costs twice as much
    if isinstance(task.market, Quotes):
        return 4000 if task.trading or assets > 2 else 2000
    if task.trading and dates > 2:
        return 3000
    return 1000 if dates * assets <= 4 else 2000
