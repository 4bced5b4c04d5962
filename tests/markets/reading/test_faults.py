"""Each kind of faulty quote is dropped or changed, on the record, and the sound ones are left alone."""

import numpy as np
import pytest

from mmot_nn.errors import InputError
from mmot_nn.markets.reading import read_quotes


def scaled(rows, factor):
    return [[*row[:4], row[4] * factor, row[5] * factor] for row in rows]


@pytest.mark.parametrize(
    ("bid", "ask", "reason"),
    [(0, 0, "bid and ask both zero"), (2, 1, "bid above ask"), (1, "", "no ask"), ("n/a", "-", "no price")],
)
def test_a_quote_that_says_nothing_is_dropped(bid, ask, reason, read, smile):
    market = read([*smile(), ["A", 1, "call", 125, bid, ask]])
    (change,) = market.changes
    assert (change.line, change.instrument, change.action) == (12, "A 1y call 125", "dropped")
    assert (change.reason, len(market.instruments)) == (reason, 10)
    assert market.notices[0] == f"Quotes dropped: 1 ({reason}: 1)."


def test_a_change_cites_its_file_without_detours(read, smile, tmp_path):
    read([*smile(), ["A", 1, "call", 125, 0, 0]])
    (tmp_path / "trades").mkdir()
    (change,) = read_quotes(tmp_path / "trades" / ".." / "quotes.csv").changes
    assert change.file == str(tmp_path / "quotes.csv")


@pytest.mark.parametrize("bid", [0, ""])
def test_a_zero_bid_keeps_its_ask(bid, read, smile):
    market = read([*smile(), ["A", 1, "call", 200, bid, 0.05]])
    assert (market.instruments.bid[-1], market.instruments.ask[-1], market.changes) == (0, 0.05, ())
    assert "no bid" in market.notices[-1]


def test_a_forward_without_a_bid_still_sets_the_carry(read):
    market = read([["A", 1, "forward", "", "", 100], ["A", 2, "forward", "", 104, 106]])
    assert (market.carry.tolist(), market.changes) == ([[1.05]], ())


def test_duplicates_become_one_quote_that_holds_both(read, changes):
    first = ["A", 1, "call", 100, 8, 9]
    assert changes(read([first, first])) == {"A 1y call 100": "dropped: duplicate"}
    market = read([first, ["A", 1, "call", 100, 9.5, 10]])
    assert (market.instruments.bid.tolist(), market.instruments.ask.tolist()) == ([8], [10])
    assert [change.action for change in market.changes] == ["merged", "dropped"]


def test_expiries_are_past_by_the_valuation_date_and_never_by_the_clock(read, smile, changes):
    rows = smile(expiry="2001-03-16") + smile(expiry="2001-06-15", deviation=0.3)
    assert read(rows).dates == ("2001-03-16", "2001-06-15")
    market = read(rows, as_of="2001-03-16")
    assert market.dates == ("2001-06-15",)
    assert list(changes(market).values()) == ["dropped: the expiry is past"] * 10


def test_stale_last_prices_are_dropped(read, changes):
    rows = [["A", "2027-06-18", "call", *rest] for rest in ([90, 14, "2026-11-02"], [100, 8, "2027-01-04"])]
    header = "asset,expiry,type,strike,last,last trade date"
    assert changes(read(rows, header)) == {"A 2027-06-18 call 90": "dropped: stale last price"}
    assert not read(rows, header, stale_days=90).changes


def test_a_stale_quote_is_dropped_only_if_it_conflicts(read, smile, yfinance, changes):
    rows = smile("XSP", "2027-06-18", strikes=range(70, 135, 5))
    rows[0] = [*rows[0][:4], 24, 24.5, "2026-08-03"]
    rows[5].append("2026-08-03")
    ((name, change),) = changes(read(yfinance(rows))).items()
    assert name == "XSP 2027-06-18 call 70"
    assert change.startswith("dropped: stale")


@pytest.mark.parametrize("kinds", [("call", "put"), ("call",)])
@pytest.mark.parametrize("ratio", [2, 4, 10])
def test_strikes_from_before_a_split_are_dropped(ratio, kinds, read, smile, changes):
    new = smile(kinds=kinds)
    old = smile(forward=100 * ratio, strikes=np.array([80, 100, 120]) * ratio, kinds=kinds)
    market = read(new + old)
    assert list(changes(market).values()) == ["dropped: strike from the other side of a split"] * len(old)
    assert (len(market.instruments), market.support.max()) == (len(new), 240)


def test_prices_in_cents_are_rescaled_where_parity_proves_it(read, smile):
    clean, market = read(smile()), read(scaled(smile(), 100))
    np.testing.assert_allclose(market.instruments.ask, clean.instruments.ask)
    assert [change.action for change in market.changes] == ["rescaled"] * 10
    with pytest.raises(InputError, match="another unit"):
        read(scaled(smile(), 100), on_arbitrage="error")


@pytest.mark.parametrize("factor", [100, 0.01])
def test_another_unit_without_proof_needs_its_setting(factor, read, smile):
    forward, calls = ["A", 1, "forward", "", 100, 100], smile(kinds=["call"])
    with pytest.raises(InputError, match="`price_scale`"):
        read([forward, *scaled(calls, factor)])
    market = read([forward, *scaled(calls, factor)], price_scale=1 / factor)
    np.testing.assert_allclose(market.instruments.ask, [100, *(row[5] for row in calls)])


@pytest.mark.parametrize(("row", "factor"), [(2, 100), (4, 100), (5, 100), (0, 0.01), (2, 0.01)])
def test_one_price_in_another_unit_does_not_bend_the_rest(row, factor, read, smile, changes):
    rows = smile()
    (rows[row],) = scaled([rows[row]], factor)
    ((name, change),) = changes(read(rows)).items()
    assert name == f"A 1y {rows[row][2]} {rows[row][3]}"
    assert change.startswith("dropped") and "another unit" in change


def test_uneven_strikes_are_no_arbitrage(read, smile):
    assert not read(smile(strikes=(50, 85, 99, 99.5, 100, 140, 141, 300), spread=0)).changes


def test_assets_may_have_different_expiries(read, smile):
    market = read(smile("A", 1) + smile("A", 2, deviation=0.3) + smile("B", 1.5), assets=["B", "A"])
    assert (market.assets, market.dates) == (("B", "A"), ("1", "1.5", "2"))
    assert set(zip(market.instruments.asset, market.instruments.date, strict=True)) == {
        (0, 1),
        (1, 0),
        (1, 2),
    }
    assert "no quotes for B on 1, 2; A on 1.5" in str(market)


def test_a_payoff_date_without_quotes_is_kept(read):
    rows = [["A", 1, "forward", "", 100, 0.9], ["A", 3, "forward", "", 121, 0.729]]
    market = read(rows, "asset,expiry,type,strike,price,discount", expiries=[1, 2])
    assert (market.dates, market.instruments.names) == (("1", "2"), ("A 1y forward",))
    assert market.forwards.ravel() == pytest.approx([100, 110])
    assert market.discounts == pytest.approx([0.9, 0.81])
    assert "No quote expires on 2" in str(market)


def test_an_asset_with_no_usable_quote_is_refused(read, smile):
    with pytest.raises(InputError, match=r"No usable quote of B .*both zero"):
        read([*smile(), ["B", 1, "call", 100, 0, 0]])
