from datetime import date

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import ndtr

from mmot_nn.markets.reading import read_quotes

HEADER = "asset,expiry,type,strike,bid,ask"
TODAY = date(2027, 1, 4)


@pytest.fixture
def read(tmp_path):
    """Read a file's text or bytes, or a list of rows under the quote table's header."""

    def read(content, header=HEADER, **settings):
        if isinstance(content, list):
            content = "\n".join([header, *(",".join(map(str, row)) for row in content)]) + "\n"
        path = tmp_path / "quotes.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_quotes(path, **settings)

    return read


def black(sign, forward, strike, deviation):
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))


@pytest.fixture
def smile():
    """Rows of the quote table with Black–Scholes prices."""

    def smile(
        asset="A",
        expiry=1,
        forward=100,
        deviation=0.2,
        strikes=(80, 90, 100, 110, 120),
        kinds=("call", "put"),
        discount=1,
        spread=0.05,
    ):
        return [
            [asset, expiry, kind, strike, round(max(price - spread, 0), 8), round(price + spread, 8)]
            for kind in kinds
            for strike in strikes
            for price in [discount * black(1 if kind == "call" else -1, forward, strike, deviation)]
        ]

    return smile


@pytest.fixture
def yfinance():
    """Rows of the quote table as a yfinance chain, last traded today unless a seventh entry says when."""

    def yfinance(rows):
        lines = ["contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,inTheMoney,contractSize"]
        for asset, expiry, kind, strike, bid, ask, *traded in rows:
            symbol = f"{asset}{date.fromisoformat(expiry):%y%m%d}{kind[0].upper()}{round(strike * 1000):08}"
            day = traded[0] if traded else TODAY
            lines.append(f"{symbol},{day} 15:12:47+00:00,{strike},999,{bid},{ask},,False,REGULAR")
        return "\n".join(lines)

    return yfinance


@pytest.fixture
def changes():
    """A market's changes as {instrument: "action: reason"}."""
    return lambda market: {c.instrument: f"{c.action}: {c.reason}" for c in market.changes}


@pytest.fixture
def miss():
    """The least total by which a martingale on a grid misses the bids and asks, from an LP over its moves.

    By default the grid is one asset's strikes and support, which loses nothing. Otherwise it is
    `[point, asset]`, in multiples of the forwards.
    """

    def miss(market, grid=None):
        quotes, dates = market.instruments, len(market.dates)
        box = market.support / market.forwards[..., None]
        if grid is None:
            grid = np.union1d(quotes.strike / market.forwards[quotes.date, 0], box)[:, None]
        size, eye = len(grid), sparse.eye_array(len(grid))
        paid = quotes.payments(grid[:, None] * market.forwards).T
        leaving, arriving = sparse.kron(eye, np.ones((1, size))), sparse.kron(np.ones((1, size)), eye)
        drift = sparse.vstack([leaving.multiply((x[None] - x[:, None]).ravel()) for x in grid.T])
        rows = [[None] * (2 * dates - 1) for _ in range(3 * dates - 2)]  # columns: the laws, then the moves
        rows[-1][0] = sparse.csr_array(np.ones((1, size)))
        for t in range(dates - 1):
            rows[3 * t][t], rows[3 * t][dates + t] = -eye, leaving
            rows[3 * t + 1][t + 1], rows[3 * t + 1][dates + t] = -eye, arriving
            rows[3 * t + 2][dates + t] = drift
        flows = sparse.block_array(rows)
        moves, count = flows.shape[1] - dates * size, len(quotes)
        prices = sparse.hstack(
            [
                sparse.csr_array(np.hstack([paid * (quotes.date == t)[:, None] for t in range(dates)])),
                sparse.csr_array((count, moves)),
            ]
        )
        inside = ((grid >= box[:, None, :, 0] - 1e-12) & (grid <= box[:, None, :, 1] + 1e-12)).all(axis=2)
        most = np.r_[np.where(inside, 1.0, 0).ravel(), np.full(moves + 2 * count, np.inf)]
        result = linprog(
            np.r_[np.zeros(flows.shape[1]), np.ones(2 * count)],
            sparse.hstack([sparse.vstack([prices, -prices]), -sparse.eye_array(2 * count)]),
            np.r_[quotes.ask, -quotes.bid],
            sparse.hstack([flows, sparse.csr_array((flows.shape[0], 2 * count))]),
            np.r_[np.zeros(flows.shape[0] - 1), 1],
            bounds=np.column_stack([np.zeros(len(most)), most]),
        )
        assert result.status == 0
        return result.fun

    return miss
