"""Vendors' chains: their layouts, and the discounts, forwards and early exercise that they leave unsaid."""

from datetime import date

import numpy as np
import pytest

from mmot_nn.errors import InputError

EXPIRIES = {"2027-07-05": 182 / 365, "2028-01-04": 1.0}
YEARS = np.array(list(EXPIRIES.values()))
STRIKES = range(60, 145, 5)


@pytest.fixture
def chain(smile):
    def chain(asset, rate, growth):
        return [
            row
            for expiry, t in EXPIRIES.items()
            for row in smile(
                asset, expiry, 100 * np.exp(growth * t), 0.3 * t**0.5, STRIKES, discount=np.exp(-rate * t)
            )
        ]

    return chain


def test_parity_gives_one_discount_and_each_assets_forward(read, chain, yfinance):
    market = read(yfinance(chain("XSP", 0.04, 0.025) + chain("DJX", 0.04, -0.01)))
    assert (market.assets, market.dates, market.changes) == (("XSP", "DJX"), tuple(EXPIRIES), ())
    assert market.discounts == pytest.approx(np.exp(-0.04 * YEARS), abs=1e-5)
    np.testing.assert_allclose(market.forwards, 100 * np.exp(np.outer(YEARS, [0.025, -0.01])), atol=1e-3)
    assert "discounted from 2028-01-04 by 0.9607" in str(market)
    assert "valuation date is 2027-01-04" in str(market)


def test_the_quote_table_gets_parity_only_on_request(read, chain):
    rows = chain("A", 0.04, 0.04)
    plain = read(rows)
    assert plain.discounts.tolist() == [1, 1]
    assert "`parity` or `rate` may explain" in str(plain)
    for setting in ({"parity": True}, {"parity": True, "rate": 0.04, "as_of": "2027-01-04"}):
        market = read(rows, **setting)
        assert market.discounts == pytest.approx(np.exp(-0.04 * YEARS), abs=1e-5)
        assert not market.changes


@pytest.mark.parametrize("rate", [0.7, -0.3])
def test_an_absurd_discount_factor_is_refused(rate, read, chain, yfinance):
    with pytest.raises(InputError, match="absurd discount factor"):
        read(yfinance(chain("XSP", rate, 0)))


def test_assets_must_agree_on_a_stated_discount(read):
    rows = [["A", 1, "call", 100, 8, 0.97], ["B", 1, "call", 100, 8, 0.95]]
    with pytest.raises(InputError, match="two discount factors"):
        read(rows, "asset,expiry,type,strike,price,discount")


def test_calls_alone_give_no_terms_and_say_so(read, smile, yfinance):
    market = read(yfinance(smile("XSP", "2027-07-05", kinds=["call"])))
    assert "not discounted" in str(market)
    assert "No forward is quoted for XSP" in str(market)


def binomial(sign, strike, years, rate, american, steps=300):
    up, discount = np.exp(0.3 * np.sqrt(years / steps)), np.exp(-rate * years / steps)
    chance = (1 / discount - 1 / up) / (up - 1 / up)
    value = np.maximum(sign * (100 * up ** np.arange(-steps, steps + 1, 2) - strike), 0)
    for step in reversed(range(steps)):
        value = discount * (chance * value[1:] + (1 - chance) * value[:-1])
        if american:
            value = np.maximum(value, sign * (100 * up ** np.arange(-step, step + 1, 2) - strike))
    return value[0]


def test_american_quotes_are_kept_where_early_exercise_is_worth_little(read, yfinance):
    rows, premium = [], {}
    for expiry, years in EXPIRIES.items():
        for kind, sign in (("call", 1), ("put", -1)):
            for strike in STRIKES:
                price, european = (binomial(sign, strike, years, 0.05, style) for style in (True, False))
                rows.append(["ACME", expiry, kind, strike, max(price - 0.1, 0), price + 0.1])
                premium[f"ACME {expiry} {kind} {strike}"] = price - european
    market = read(yfinance(rows))
    kept = set(market.instruments.names)
    assert {name for name in premium if premium[name] < 0.04} <= kept
    assert max(premium[name] for name in kept) < 0.15
    assert {change.reason for change in market.changes} == {"American, with a large early-exercise premium"}
    assert market.discounts == pytest.approx(np.exp(-0.05 * YEARS), abs=3e-3)
    assert market.forwards.ravel() == pytest.approx(100 * np.exp(0.05 * YEARS), rel=3e-3)
    assert "approximation" in str(market)


def test_a_cboe_download(read, smile, changes):
    lines = [
        "",
        "An Index,Last: 100.02,Change:  -0.5",
        '"Date: January 4, 2027, 3:11 AM EST",Bid: 99,Ask: 101',
        "Expiration Date,Calls,Last Sale,Bid,Ask,Volume,Strike,Puts,Last Sale,Bid,Ask,Volume",
    ]
    for root, day in (("SPXW", date(2027, 1, 4)), ("SPX", date(2027, 6, 18)), ("SPXW", date(2027, 6, 18))):
        rows = smile(forward=101, discount=0.98)
        for (*_, strike, bid, ask), put in zip(rows[:5], rows[5:], strict=True):
            symbol = f"{root}{day:%y%m%d}C{strike * 1000:08}"
            lines.append(
                f"{day:%a %b %d %Y},{symbol},1,{bid},{ask},0,{strike},"
                f"{symbol.replace('C', 'P')},1,{put[4]},{put[5]},0"
            )
    market = read("\n".join(lines))
    assert (market.assets, market.dates, len(market.instruments)) == (("SPX",), ("2027-06-18",), 10)
    assert (market.forwards[0, 0], market.discounts[0]) == pytest.approx((101, 0.98))
    assert market.instruments.ask[0] == pytest.approx(rows[5][5] / 0.98)
    assert {reason.split(",")[0] for reason in changes(market).values()} == {
        "dropped: the expiry is past",
        "dropped: settles at the open",
    }


def test_adjusted_contracts_are_dropped(read, smile, yfinance, changes):
    rows = smile("XSP", "2027-07-05") + smile("XSP1", "2027-07-05", forward=130, strikes=[105])
    market = read(yfinance(rows))
    assert market.assets == ("XSP",)
    assert list(changes(market).values()) == ["dropped: contract adjusted for a split or merger"] * 2
