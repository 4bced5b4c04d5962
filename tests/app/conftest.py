import pytest

from mmot_nn.app.config import compose, plain
from mmot_nn.app.parts import hedge_module
from mmot_nn.app.trade import configured_trade
from mmot_nn.task.task import Task


@pytest.fixture
def configured():
    """The untrained module for the upper bound, from overrides in one text."""

    def build(overrides):
        config = plain(compose(overrides.split()))
        trade, standardise = configured_trade(config), config["training"]["standardise"]
        task = Task(trade.market, trade.function, upper=True, martingale=True, standardise=standardise)
        return hedge_module(config, task)

    return build
