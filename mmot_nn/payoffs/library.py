"""The library of contracts. Each checks its terms against a market and hands them to a pure function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmot_nn.markets.market import Floats, Market
from mmot_nn.payoffs import functional, terms
from mmot_nn.payoffs.base import PayoffFunction
from mmot_nn.payoffs.contract import KINDS, Contract, OnBasket, Struck
from mmot_nn.payoffs.terms import ByAsset, Date, Name, TermError


@dataclass(frozen=True, kw_only=True, repr=False)
class Basket(OnBasket, Struck):
    """(B − strike)⁺ on one date."""

    strike: float = 0.0
    date: Date = "last"

    def bind(self, market: Market) -> PayoffFunction:
        date = terms.date_index(market, self.date, "date")
        return self._on_basket(market, [date], functional.basket, **self._option())


@dataclass(frozen=True, kw_only=True, repr=False)
class Spread(Contract):
    """|x₁ − x₂|^p on one date; with a strike, the call ((x₁ − x₂ − strike)⁺)^p. `kind` overrides either."""

    p: float = 1.0
    strike: float | None = None
    kind: str | None = None
    date: Date = "last"

    def bind(self, market: Market) -> PayoffFunction:
        assets = terms.asset_indices(market, self.assets)
        if len(assets) != 2:
            raise TermError("assets", f"a spread needs two assets, not {len(assets)}; name them")
        p = _positive(self.p, "p")
        strike = 0.0 if self.strike is None else terms.number(self.strike, "strike")
        kind = terms.choice(self.kind or ("straddle" if self.strike is None else "call"), KINDS, "kind")
        date = terms.date_index(market, self.date, "date")
        return self._observing(market, [date], assets, functional.spread, strike=strike, kind=kind, p=p)


@dataclass(frozen=True, kw_only=True, repr=False)
class _Rainbow(Struck):
    best: ClassVar[bool]
    spots: ByAsset = 1.0
    date: Date = "last"

    def bind(self, market: Market) -> PayoffFunction:
        assets, spots = _spots(market, self.spots, self.assets)
        dates = [terms.date_index(market, self.date, "date")]
        given = {"spots": spots, "best": self.best, **self._option()}
        return self._observing(market, dates, assets, functional.rainbow, **given)


class BestOf(_Rainbow):
    """(max x[i] / spots[i] − strike)⁺ on one date."""

    best = True


class WorstOf(_Rainbow):
    """(min x[i] / spots[i] − strike)⁺ on one date."""

    best = False


@dataclass(frozen=True, kw_only=True, repr=False)
class Asian(OnBasket, Struck):
    """(mean of B − strike)⁺, over `dates` (all by default) and the basket's past `fixings`."""

    strike: float = 0.0
    dates: Sequence[Date] | None = None
    fixings: Sequence[float] = ()

    def bind(self, market: Market) -> PayoffFunction:
        fixings = terms.numbers(self.fixings, "fixings")
        given = {"past_sum": float(fixings.sum()), "past_count": len(fixings), **self._option()}
        return self._on_basket(market, terms.date_indices(market, self.dates), functional.asian, **given)


@dataclass(frozen=True, kw_only=True, repr=False)
class ForwardStart(OnBasket, Struck):
    """(B[end] − strike·B[start])⁺, or with `relative`, (B[end] / B[start] − strike)⁺."""

    strike: float = 1.0
    start: Date = "first"
    end: Date = "last"
    relative: bool = False

    def bind(self, market: Market) -> PayoffFunction:
        start, end = terms.date_index(market, self.start, "start"), terms.date_index(market, self.end, "end")
        if start >= end:
            raise TermError("start", f"{market.dates[start]} must come before the end, {market.dates[end]}")
        relative = terms.choice(self.relative, ("true", "false"), "relative") == "true"
        given = {"relative": relative, **self._option()}
        return self._on_basket(market, [start, end], functional.forward_start, **given)


@dataclass(frozen=True, kw_only=True, repr=False)
class Cliquet(OnBasket):
    """The sum of B's returns from date to date, with floors and caps on each return and on the sum.

    With `spot`, the basket's level at the last reset, the first return runs from there to the first date.
    """

    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None
    spot: float | None = None
    dates: Sequence[Date] | None = None

    def bind(self, market: Market) -> PayoffFunction:
        dates = terms.date_indices(market, self.dates)
        spot = None if self.spot is None else _positive(self.spot, "spot")
        if spot is None and len(dates) < 2:
            raise TermError("dates", "a return needs two dates, or one date and a spot")
        local = _limits(self.local_floor, self.local_cap, "local")
        total = _limits(self.global_floor, self.global_cap, "global")
        return self._on_basket(market, dates, functional.cliquet, spot=spot, local=local, total=total)


@dataclass(frozen=True, kw_only=True, repr=False)
class Barrier(OnBasket, Struck):
    """(B − strike)⁺ on the last of `dates`, knocked in or out if B touches `barrier` on one of them.

    The barrier is watched on those dates alone. A void option pays `rebate` at maturity.
    """

    barrier: float
    knock: str
    rebate: float = 0.0
    dates: Sequence[Date] | None = None

    def bind(self, market: Market) -> PayoffFunction:
        return self._on_basket(
            market,
            terms.date_indices(market, self.dates),
            functional.barrier,
            level=terms.number(self.barrier, "barrier"),
            knock=terms.choice(
                self.knock, ("up-and-out", "up-and-in", "down-and-out", "down-and-in"), "knock"
            ),
            rebate=terms.number(self.rebate, "rebate"),
            **self._option(),
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class Digital(OnBasket, Struck):
    """1 if B ≥ strike on one date (call), or if B < strike (put)."""

    date: Date = "last"

    def bind(self, market: Market) -> PayoffFunction:
        date = terms.date_index(market, self.date, "date")
        return self._on_basket(market, [date], functional.digital, **self._option(("call", "put")))


@dataclass(frozen=True, kw_only=True, repr=False)
class Covariance(Contract):
    """Σ c[i, j]·x[i]·x[j] over i < j at the last date.

    `coefficients` is one number or a square table, symmetric or with zeros below the diagonal. Without it
    they are drawn from [0, 1] by `seed`.
    """

    coefficients: float | Sequence[Sequence[float]] | None = None
    seed: int = 0

    def matrix(self, assets: int) -> Floats:
        """The coefficients `[asset, asset]`, zero on and below the diagonal."""
        if self.coefficients is None:
            if terms.number(self.seed, "seed") < 0 or self.seed != int(self.seed):
                raise TermError("seed", f"{self.seed} is not a whole number from 0")
            return np.triu(np.random.default_rng(int(self.seed)).random((assets, assets)), 1)
        rows = [self.coefficients] * assets if np.isscalar(self.coefficients) else self.coefficients
        table = np.array([terms.one_each(row, assets, "coefficients", "asset") for row in terms.listed(rows)])
        if len(table) != assets:
            raise TermError("coefficients", f"expected {assets} rows, one for each asset, not {len(table)}")
        if np.tril(table, -1).any() and not np.allclose(table, table.T, atol=0):
            raise TermError("coefficients", "the table must be symmetric, or zero below its diagonal")
        return np.triu(table, 1)

    def bind(self, market: Market) -> PayoffFunction:
        assets = terms.asset_indices(market, self.assets)
        if len(assets) < 2:
            raise TermError("assets", "a covariance needs at least two assets")
        dates, matrix = [len(market.dates) - 1], self.matrix(len(assets))
        return self._observing(market, dates, assets, functional.covariance, coefficients=matrix)


@dataclass(frozen=True, kw_only=True, repr=False)
class Autocallable(Contract):
    """A note on the worst performance W = min x[i] / spots[i].

    On the k-th of `dates`, W ≥ `trigger` (one number, or one a date) ends the note and pays 1 + k·`coupon`.
    A note never called pays 1 at maturity if W ≥ `barrier` then, and W if not. With `coupon_barrier`, a call
    pays 1, and `coupon` is paid on each date, up to the call, on which W ≥ `coupon_barrier`.
    """

    spots: ByAsset
    coupon: float
    barrier: float
    trigger: float | Sequence[float] = 1.0
    coupon_barrier: float | None = None
    dates: Sequence[Date] | None = None

    def bind(self, market: Market) -> PayoffFunction:
        assets, spots = _spots(market, self.spots, self.assets)
        dates = terms.date_indices(market, self.dates)
        growth = market.discounts[dates] / market.discounts[dates[-1]]
        coupons = terms.number(self.coupon, "coupon") * growth
        if self.coupon_barrier is None:
            redemptions, coupons, level = growth + np.arange(1, len(dates) + 1) * coupons, 0 * coupons, 0.0
        else:
            redemptions, level = growth, terms.number(self.coupon_barrier, "coupon_barrier")
        return self._observing(
            market,
            dates,
            assets,
            functional.autocallable,
            spots=spots,
            triggers=terms.one_each(self.trigger, len(dates), "trigger", "date"),
            redemptions=redemptions,
            coupons=coupons,
            barriers=np.array([level, terms.number(self.barrier, "barrier")]),
        )


def _positive(value: object, term: str) -> float:
    if (number := terms.number(value, term)) <= 0:
        raise TermError(term, f"{number:g} must be above 0")
    return number


def _spots(market: Market, spots: ByAsset, assets: Sequence[Name] | None) -> tuple[list[int], Floats]:
    found, values = terms.by_asset(market, spots, "spots", assets)
    _positive(values.min(), "spots")
    return found, values


def _limits(floor: float | None, cap: float | None, scope: str) -> tuple[float, float]:
    low = -math.inf if floor is None else terms.number(floor, f"{scope}_floor")
    high = math.inf if cap is None else terms.number(cap, f"{scope}_cap")
    if low > high:
        raise TermError(f"{scope}_floor", f"{low:g} is above the cap, {high:g}")
    return low, high
