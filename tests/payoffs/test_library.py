import pickle

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from mmot_nn import payoffs as p
from mmot_nn.errors import InputError
from mmot_nn.payoffs.resolve import resolve

SPOTS = {"B": 50, "A": 100}
NOTE = {"spots": SPOTS, "coupon": 0.1, "barrier": 0.7}
# On the path A = 100, 120, 90 and B = 40, 55, 60, with discount factors 1, 0.9, 0.8.
BY_HAND = [
    (p.Basket(strike=140), 10),
    (p.Basket(weights=[1, -2], strike=0, kind="put", notional=2), 60),
    (p.Basket(weights={"B": 1}, strike=50, date="2027-06-18"), 5 * 0.9 / 0.8),
    (p.Spread(p=2, assets=["B", "A"]), 900),
    (p.Spread(strike=10), 20),
    (p.Spread(strike=0, assets=["B", "A"]), 0),
    (p.BestOf(strike=1, spots=SPOTS), 0.2),
    (p.WorstOf(strike=1, spots=SPOTS, kind="put"), 0.1),
    (p.Asian(strike=150), 5),
    (p.Asian(assets=["A"], dates=["first", "last"], fixings=[110, 120], strike=100), 5),
    (p.ForwardStart(assets=["A"], start=2, kind="straddle"), 30),
    (p.ForwardStart(assets=["B"], strike=1.1, relative=True), 0.4),
    (p.Cliquet(assets=["A"], local_cap=0.1), -0.15),
    (p.Cliquet(assets=["A"], spot=80, local_floor=0, global_cap=0.4), 0.4),
    (p.Barrier(assets=["A"], strike=80, barrier=120, knock="up-and-out", rebate=1), 1),
    (p.Barrier(assets=["A"], strike=80, barrier=120, knock="up-and-in"), 10),
    (p.Barrier(assets=["B"], strike=50, barrier=45, knock="down-and-out", dates=[2, 3]), 10),
    (p.Barrier(assets=["B"], strike=50, barrier=39, knock="down-and-in"), 0),
    (p.Digital(strike=150), 1),
    (p.Digital(strike=150, kind="put"), 0),
    (p.Covariance(coefficients=[[7, 0.5], [0.5, 7]]), 2700),
    (p.Autocallable(**NOTE), 1.2 * 0.9 / 0.8),
    (p.Autocallable(**NOTE, trigger=[2, 2, 0.9]), 1.3),
    (p.Autocallable(**NOTE, trigger=2), 1),
    (p.Autocallable(**NOTE | {"barrier": 0.95}, trigger=2), 0.9),
    (p.Autocallable(**NOTE, coupon_barrier=0.75), (0.1 + 1.1 * 0.9) / 0.8),
    (p.Formula("sum(pay(A[:] > 95)) + max(assets / [2, 1])"), 1.9 / 0.8 + 60),
]


@pytest.mark.parametrize(("payoff", "paid"), BY_HAND, ids=repr)
def test_what_a_contract_pays(payoff, paid, market, path):
    function = pickle.loads(pickle.dumps(resolve(payoff, market)))
    assert float(function(path)) == pytest.approx(paid)


@pytest.mark.parametrize("payoff", [payoff for payoff, _ in BY_HAND], ids=repr)
@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_the_result_follows_the_paths(payoff, device, market, paths):
    paid = payoff.bind(market)(paths.view(5, 100, 3, 2).to(device, torch.float32))
    assert (paid.shape, paid.dtype, paid.device.type) == ((5, 100), torch.float32, device)


def test_constants_first_used_for_inference_work_under_autograd(market, path):
    function = p.Basket(weights=[2, 3]).bind(market)
    with torch.inference_mode():
        function(path)
    (slope,) = torch.autograd.grad(function(path.requires_grad_()), path)
    assert slope.tolist() == [[0, 0], [0, 0], [2, 3]]


def test_a_root_has_a_finite_slope_on_its_kink(market):
    path = torch.ones(3, 2, requires_grad=True)
    assert torch.autograd.grad(p.Spread(p=0.5).bind(market)(path), path)[0].isfinite().all()


def test_only_a_capped_cliquet_is_finite_from_zero(make_market):
    market = make_market(low=0.0)
    path = torch.tensor([[0.0, 0.0], [0.0, 0.0], [5.0, 0.0]])
    assert resolve(p.Cliquet(local_cap=0.25), market)(path) == 0.25
    with pytest.raises(InputError, match="start the support above 0"):
        resolve(p.Cliquet(), market)


def test_drawn_coefficients_follow_the_seed():
    first, again, other = (p.Covariance(seed=seed).matrix(4) for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).any()
    assert ((first > 0) == np.triu(np.ones((4, 4)), 1)).all() and first.max() < 1


def test_terms_may_come_from_a_config(market, path):
    config = OmegaConf.create({"weights": {"B": 2}, "dates": [1, 3]})
    assert p.Asian(**config).bind(market)(path) == 100


@pytest.mark.parametrize(
    ("payoff", "cause"),
    [
        (p.Basket(weights=[1, 2, 3]), "weights: .* 2 in all, but found 3"),
        (p.Basket(weights={"a": 1}), "Did you mean 'A'"),
        (p.Basket(strike="high"), "strike: 'high' is not a finite number"),
        (p.Basket(kind="cal"), "Did you mean 'call'"),
        (p.Basket(date=0), "no date '0'"),
        (p.Spread(assets=["A"]), "two assets"),
        (p.Asian(dates=["last", "first"]), "time order"),
        (p.WorstOf(strike=1, spots=[1, 0]), "above 0"),
        (p.WorstOf(strike=1, spots={"A": 1}, assets=["A", "B"]), "no entry for B"),
        (p.ForwardStart(start="last"), "before the end"),
        (p.Cliquet(local_floor=1, local_cap=0), "above the cap"),
        (p.Covariance(coefficients=[[0, 0], [1, 0]]), "symmetric"),
    ],
    ids=repr,
)
def test_bad_terms_are_named(payoff, cause, market):
    with pytest.raises(InputError, match=cause):
        payoff.bind(market)
