from pathlib import Path

import numpy as np
import pytest

from mmot_nn.errors import InputError
from mmot_nn.markets.reading import read_quotes

DATA = Path(__file__).parents[4] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


def test_the_fx_quotes_need_no_repair():
    market = read_quotes(
        DATA / "fx_2019-01-28.csv", crosses={"EURGBP": "EURUSD/GBPUSD"}, support_multiples=(0.5, 1.5)
    )
    assert (market.assets, market.dates) == (("GBPUSD", "EURUSD"), ("1", "1.5", "2"))
    assert (len(market.instruments), market.changes) == (87, ())
    assert "may remain" not in str(market)


def test_five_dow_stocks_are_repaired(miss):
    path, faulty = DATA / "dow_2021-04-06.csv", ["CVX", "IBM", "MMM", "VZ", "WMT"]
    assert f"Repaired for arbitrage: {', '.join(faulty)}." in str(read_quotes(path))
    with pytest.raises(InputError, match=f"The quotes of {', '.join(faulty)} hold arbitrage"):
        read_quotes(path, on_arbitrage="error")
    for name in faulty:
        assert miss(read_quotes(path, assets=[name])) < 1e-7


@pytest.mark.parametrize(("name", "spot"), [("AAPL", 279.51), ("AMZN", 203.79)])
def test_yfinance_chains(name, spot, miss):
    path = DATA / f"yfinance_{name}_2026-02-11.csv"
    whole = read_quotes(path)
    assert whole.assets == (name,)
    assert whole.dates[0] > "2026-02-11"
    dropped = sum(change.action == "dropped" for change in whole.changes)
    assert len(whole.instruments) + dropped == len(path.read_text().splitlines()) - 1
    market = read_quotes(path, expiries=["2026-06-18", "2026-12-18"])
    assert 0.025 < -np.log(market.discounts[-1]) / (310 / 365) < 0.05
    assert market.forwards[-1, 0] * market.discounts[-1] == pytest.approx(spot, rel=0.01)
    assert miss(market) < 1e-7


def test_the_cboe_download():
    market = read_quotes(DATA / "cboe_SPX_2022-01-09.csv", expiries=["2022-01-21", "2022-01-31"])
    assert (market.assets, len(market.instruments), market.changes) == (("SPX",), 1584, ())
    assert market.forwards.ravel() == pytest.approx([4677, 4677], rel=1e-3)
    assert market.discounts == pytest.approx([1, 1], abs=1e-3)
