"""Payoffs as pure functions of tensors.

`paths` is `[..., date, asset]` and holds only the dates and assets that the contract observes. `weights` and
`spots` are `[asset]`. Unless it says otherwise, a function returns `[...]`.
"""

from functools import reduce

import torch
from torch import Tensor


def vanilla(level: Tensor, strike: Tensor | float, kind: str) -> Tensor:
    """(level − strike)⁺ for a call, (strike − level)⁺ for a put, and their sum for a straddle."""
    if kind == "straddle":
        return (level - strike).abs()
    return (level - strike if kind == "call" else strike - level).relu()


def power(base: Tensor, exponent: float) -> Tensor:
    """base ** exponent, where a root has slope 0 at 0 instead of a NaN."""
    if not 0 < exponent < 1:
        return base if exponent == 1 else base**exponent
    zero = base == 0
    return (base.masked_fill(zero, 1.0) ** exponent).masked_fill(zero, 0.0)


def returns(start: Tensor, end: Tensor) -> Tensor:
    """end / start − 1. From a price of 0 it is 0 if the price stays there, and infinite if not."""
    zero = start == 0
    return ((end - start) / start.masked_fill(zero, 1.0)).masked_fill(zero & (end > 0), torch.inf)


def levels(paths: Tensor, weights: Tensor) -> Tensor:
    """The basket Σ w[i]·x[t, i], `[..., date]`."""
    return paths @ weights


def basket(paths: Tensor, weights: Tensor, strike: float, kind: str) -> Tensor:
    """An option on the basket at the last date."""
    return vanilla(levels(paths, weights)[..., -1], strike, kind)


def spread(paths: Tensor, strike: float, kind: str, p: float) -> Tensor:
    """An option on the first asset less the second at the last date, to the power p."""
    first, second = paths[..., -1, :].unbind(-1)
    return power(vanilla(first - second, strike, kind), p)


def rainbow(paths: Tensor, spots: Tensor, best: bool, strike: float, kind: str) -> Tensor:
    """An option on the best or the worst of x[i] / spots[i] at the last date."""
    performances = paths[..., -1, :] / spots
    return vanilla(performances.amax(-1) if best else performances.amin(-1), strike, kind)


def asian(
    paths: Tensor, weights: Tensor, past_sum: float, past_count: int, strike: float, kind: str
) -> Tensor:
    """An option on the basket's mean over past fixings and the dates."""
    total = levels(paths, weights).sum(-1) + past_sum
    return vanilla(total / (paths.shape[-2] + past_count), strike, kind)


def forward_start(paths: Tensor, weights: Tensor, strike: float, kind: str, relative: bool) -> Tensor:
    """An option on the basket at the second of two dates, struck at a multiple of its level at the first."""
    start, end = levels(paths, weights).unbind(-1)
    return vanilla(returns(start, end), strike - 1, kind) if relative else vanilla(end, strike * start, kind)


def cliquet(
    paths: Tensor, weights: Tensor, spot: float | None, local: tuple[float, float], total: tuple[float, float]
) -> Tensor:
    """The sum of the basket's returns, each kept within `local`, and the sum within `total`."""
    level = levels(paths, weights)
    if spot is not None:
        level = torch.nn.functional.pad(level, (1, 0), value=spot)
    return returns(level[..., :-1], level[..., 1:]).clamp(*local).sum(-1).clamp(*total)


def barrier(
    paths: Tensor, weights: Tensor, strike: float, kind: str, level: float, knock: str, rebate: float
) -> Tensor:
    """An option on the basket at the last date, knocked in or out by touching `level` on any date."""
    series = levels(paths, weights)
    touched = series.amax(-1) >= level if knock.startswith("up") else series.amin(-1) <= level
    void = touched if knock.endswith("out") else ~touched
    return vanilla(series[..., -1], strike, kind).masked_fill(void, rebate)


def digital(paths: Tensor, weights: Tensor, strike: float, kind: str) -> Tensor:
    """1 if the basket at the last date is at or above the strike (call), or below it (put)."""
    level = levels(paths, weights)[..., -1]
    return (level >= strike if kind == "call" else level < strike).to(paths.dtype)


def covariance(paths: Tensor, coefficients: Tensor) -> Tensor:
    """Σ c[i, j]·x[i]·x[j] at the last date, for coefficients `[asset, asset]`."""
    last = paths[..., -1, :]
    return ((last @ coefficients) * last).sum(-1)


def autocallable(
    paths: Tensor, spots: Tensor, triggers: Tensor, redemptions: Tensor, coupons: Tensor, barriers: Tensor
) -> Tensor:
    """A worst-of note, in money of its last date.

    `triggers`, `redemptions` (paid when called) and `coupons` (paid while alive) are `[date]`. `barriers` is
    `[2]`: the worst performance needed for a coupon, and for the capital at maturity.
    """
    by_asset = paths.movedim((-1, -2), (0, 1)).contiguous().unbind(0)  # long rows are much faster to compare
    worst = reduce(torch.minimum, map(torch.div, by_asset, spots)).unbind(0)
    paid = worst[-1].masked_fill(worst[-1] >= barriers[1], 1.0)
    for date in reversed(range(len(worst))):
        paid = torch.where(worst[date] >= triggers[date], redemptions[date], paid)
        paid = paid + coupons[date] * (worst[date] >= barriers[0])
    return paid
