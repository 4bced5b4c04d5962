import numpy as np
import pytest
import torch

from mmot_nn.errors import InputError
from mmot_nn.markets.marginals import Marginals
from mmot_nn.payoffs import Basket
from mmot_nn.payoffs.resolve import resolve


def in_place(x):
    x[:, -1, 0] += x[:, -1, 1]
    return x[:, -1, 0]


def through_numpy(x):
    array = x.numpy()
    array[:, -1, 0] += array[:, -1, 1]
    return torch.from_numpy(array[:, -1, 0])


SUMS = {
    "formula": "A + B",
    "library": Basket(),
    "float32 constants": lambda x: x[:, -1] @ torch.ones(2),
    "float64 constants": lambda x: x[:, -1] @ torch.ones(2, dtype=torch.float64),
    "squeezed": lambda x: x[:, -1:].sum(-1).squeeze(),
    "in place": in_place,
    "numpy": through_numpy,
}


@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("count", [1, 9])
def test_any_working_function_takes_both_precisions(name, dtype, count, market, paths):
    given = paths[:count].to(dtype, copy=True).requires_grad_()
    with torch.inference_mode():
        function = resolve(SUMS[name], market)
    paid = function(given)
    assert torch.equal(given, paths[:count].to(dtype))
    torch.testing.assert_close(paid, given[:, -1].sum(-1), rtol=1e-6, atol=0)
    assert paid.requires_grad == (name != "numpy")


def test_a_condition_becomes_a_number(market, path):
    paid = resolve(lambda x: x[..., 0, 0] > 99, market)(path)
    assert (paid.dtype, float(paid)) == (torch.float64, 1)


def test_a_discrete_law_is_tried_on_its_atoms_alone():
    function = resolve("1 / x1", Marginals([[[-2, 4]]]))
    assert function(torch.tensor([[[4.0]]])) == 0.25


def reject_high(x):
    if (x > 199.99).any():
        raise ValueError("too high")
    return x[:, 0, 0]


@pytest.mark.parametrize(
    ("payoff", "cause"),
    [
        (lambda x: x[..., -1, :], r"wrong shape.*\[1021, 2\]"),
        (lambda x: x.sum(), "wrong shape"),
        (lambda x: np.zeros(len(x)), "returned a ndarray"),
        (lambda x: x[..., 0, 5], "IndexError"),
        (reject_high, r"(?s)too high.*fails on the path.* = 200"),
        (lambda x: x[:, 0, 0] if x[:, 0, 0] > 1 else x[:, 0, 1], "torch.where"),
        (lambda x: (x[:, 0, 0] - 150).sqrt(), r"NaN on the path A\[2027-01-15\] = 100"),
        (lambda x: 1 / (x - 1).sum((1, 2)), "infinite"),
        (lambda x: x[:, 0, 0] - x[:, 0, 0].mean(), "that path alone"),
        (lambda x: torch.rand(len(x)), "that path alone"),
        (Basket, "call it"),
        (3, "not 3"),
    ],
)
def test_faults_are_refused_with_their_cause(payoff, cause, market):
    with pytest.raises(InputError, match=cause):
        resolve(payoff, market)
