"""The markets of the shipped experiments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from mmot_nn.app import checks
from mmot_nn.errors import InputError
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats
from mmot_nn.markets.quotes import Quotes
from mmot_nn.markets.reading import read_quotes
from mmot_nn.markets.synthetic import FX_SAMPLE

Table = Sequence[Sequence[float]]
_MOST = 1000  # assets, or dates


def uniform(half_widths: Table, dates: int) -> Marginals:
    """Uniform laws on [−a, a], for a in the first `dates - 1` rows of `[date][asset]` and the last."""
    return _uniform(_rows("half_widths", half_widths, dates))


def lognormal(total_volatilities: Table, dates: int) -> Marginals:
    """Lognormal laws of mean 1, for the first `dates - 1` rows of `[date][asset]` and the last."""
    return _lognormal(_rows("total_volatilities", total_volatilities, dates))


def black_scholes(volatilities: Sequence[float], dates: int, years: float) -> Marginals:
    """Lognormal laws of mean 1 on evenly spaced dates, from each asset's yearly volatility."""
    steps = np.arange(1, checks.whole("market.dates", dates, 1, _MOST) + 1)
    times = checks.positive("market.years", years) * steps / dates
    return _lognormal(np.sqrt(times)[:, None] * _rows("volatilities", [volatilities], 1))


def centred(law: str, assets: int, dates: int, seed: int) -> Marginals:
    """Uniform laws that widen evenly up to [−2, 2], or Gaussians whose steps have random deviations."""
    shape = checks.whole("market.dates", dates, 1, _MOST), checks.whole("market.assets", assets, 1, _MOST)
    if checks.choice("market.law", law, ("uniform", "gaussian")) == "uniform":
        return _uniform(np.linspace(2, 1, dates)[::-1, None] * np.ones(shape))
    steps = np.random.default_rng(checks.whole("market.seed", seed, 0)).uniform(0.5, 1.5, shape)
    return Marginals([[stats.norm(0, s) for s in row] for row in np.sqrt((steps**2).cumsum(0))])


def fx(files: Sequence[str] | None, **settings: Any) -> Quotes:
    """The quotes in `files`, or without them the shipped sample."""
    if files is not None:
        return read_quotes(files, **settings)
    sample = read_quotes(FX_SAMPLE, **settings)
    notice = "These quotes are a synthetic sample. Give real ones as market.files=[FILE]."
    return replace(sample, notices=(notice, *sample.notices))


def _uniform(half_widths: Floats) -> Marginals:
    return Marginals([[stats.uniform(-a, 2 * a) for a in row] for row in half_widths])


def _lognormal(volatilities: Floats) -> Marginals:
    return Marginals([[stats.lognorm(s, scale=np.exp(-s * s / 2)) for s in row] for row in volatilities])


def _rows(key: str, table: Table, dates: int) -> Floats:
    if not (table and all(isinstance(row, list) and len(row) == len(table[0]) for row in table)):
        raise InputError(f"market.{key}: {table!r} does not list one number for each asset.")
    values = np.array([[checks.positive(f"market.{key}", value) for value in row] for row in table])
    return values[[*range(checks.whole("market.dates", dates, 1, len(values)) - 1), -1]]
