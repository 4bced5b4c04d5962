import numpy as np
import pytest
import torch

from mmot_nn.markets.market import Market


@pytest.fixture
def make_market():
    def make(assets=("A", "B"), dates=("2027-01-15", "2027-06-18", "2027-12-17"), low=1.0):
        shape = len(dates), len(assets)
        return Market(
            assets=assets,
            dates=dates,
            forwards=np.full(shape, 100.0),
            carry=np.ones((shape[0] - 1, shape[1])),
            discounts=np.array([1.0, 0.9, 0.8]),
            support=np.broadcast_to([low, 200.0], (*shape, 2)),
        )

    return make


@pytest.fixture
def market(make_market):
    return make_market()


@pytest.fixture
def path():
    return torch.tensor([[100.0, 40.0], [120.0, 55.0], [90.0, 60.0]], dtype=torch.float64)


@pytest.fixture
def paths():
    return 1 + 199 * torch.rand(500, 3, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
