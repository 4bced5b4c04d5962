"""Whole runs against closed forms. They are short, so the tolerances are wider than the benchmarks'."""

import numpy as np
import pytest
import torch
from scipy.stats import norm, uniform

from mmot_nn import Marginals, read_quotes, solve
from mmot_nn.markets.synthetic import FX_SAMPLE

SHORT = ["lp.enabled=false", "trainer.enable_progress_bar=false", "audit.glances=3", "audit.effort=0.3"]


def bound(market, payoff, side, steps=300, **options):
    result = solve(market, payoff, bound=side, overrides=[*SHORT, f"training.steps={steps}"], **options)
    return getattr(result, side)


def spread(x):
    return (x[..., -1, 0] - x[..., -1, 1]) ** 2


def boxes(centre, scale, order=1):
    return Marginals(
        [[uniform(centre - scale * a, 2 * scale * a) for a in row[::order]] for row in [[1, 1], [3, 2]]]
    )


def test_the_spread_is_covered_on_a_fine_grid_and_trading_raises_its_lower_bound():
    lower = bound(boxes(0, 1), spread, "lower", 400)
    assert 0.385 < lower.hedge_price <= 0.4007  # 1/3 without trading
    axes = [torch.linspace(-a, a, n, dtype=torch.float64) for a, n in ((1, 21), (1, 21), (3, 61), (2, 61))]
    paths = torch.cartesian_prod(*axes).view(-1, 2, 2)
    assert (spread(paths) - lower.hedge(paths)).min() >= 0
    assert float(spread(lower.model.paths) @ lower.model.weights) == pytest.approx(0.4007, abs=0.05)


def test_units_and_the_order_of_assets_do_not_matter():
    plain = bound(boxes(0, 1), spread, "upper", martingale=False).hedge_price
    other = bound(boxes(5000, 40, -1), spread, "upper", martingale=False).hedge_price / 40**2
    assert min(plain, other) >= 25 / 3 and max(plain, other) < 25 / 3 + 0.03


def test_assets_need_not_move_together():
    signs = np.array([1, -1, -1, 1])
    matrix = torch.tensor(np.triu(np.outer(signs, signs), 1), dtype=torch.float64)
    upper = bound(
        Marginals([[norm()] * 4]), lambda x: (x[..., 0, :] @ matrix * x[..., 0, :]).sum(-1), "upper", 1000
    )
    assert 6 <= upper.hedge_price < 6.1


def test_a_hedge_without_trading_is_kept_where_it_does_better():
    market = Marginals([[uniform(-1, 2)], [uniform(-2, 4)]])
    options = {"payoff": lambda x: x[..., 0].amax(-1), "side": "upper", "steps": 40}
    assert bound(market, **options).hedge_price <= bound(market, **options, martingale=False).hedge_price


def test_quotes_price_a_quoted_option_at_its_quote():
    market = read_quotes(FX_SAMPLE, assets=["GBPUSD"], expiries=[1], support_multiples=(0.5, 1.5))
    strike, quote = market.instruments.strike[4], market.instruments.ask[4]
    upper, lower = (
        bound(market, lambda x: (x[..., 0, 0] - strike).relu(), side, 800) for side in ("upper", "lower")
    )
    assert quote - 1e-3 < lower.hedge_price <= quote <= upper.hedge_price < quote + 1e-3
