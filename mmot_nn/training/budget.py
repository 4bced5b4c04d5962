"""How long to train a problem by default."""

from mmot_nn.markets.quotes import Quotes
from mmot_nn.task.task import Task


def default_steps(task: Task) -> int:
    """The steps at effort 1: more for more dates, more assets and quotes."""
    dates, assets = task.shape
    if isinstance(task.market, Quotes) or (task.trading and dates > 4):
        return 4500
    if task.trading and dates > 2:
        return 3500
    return 1000 if dates * assets <= 4 else 2000
