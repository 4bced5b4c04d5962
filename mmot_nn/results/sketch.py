"""A market as plain numbers, which can be stored and drawn without the user's laws or files."""

from dataclasses import dataclass, fields

import numpy as np

from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats, Market

LEVELS = (np.arange(256) + 0.5) / 256


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sketch(Market):
    """Marginals in outline.

    Attributes:
        quantiles: `[date, asset, level]`, at the middles of equally likely cells.
        deviations: `[date, asset]`.
        tail_masses: `[date, asset]`, the probability outside the support.
        atoms: `[date, asset]`, how many values a discrete law takes; 0 for a continuous one.
    """

    quantiles: Floats
    deviations: Floats
    tail_masses: Floats
    atoms: np.ndarray

    def __repr__(self) -> str:
        return f"Sketch(dates={len(self.dates)}, assets={len(self.assets)})"


def sketch(market: Market) -> Market:
    """The outline of marginals. Quotes are plain numbers already."""
    if not isinstance(market, Marginals):
        return market
    laws = market.laws
    return Sketch(
        **{field.name: getattr(market, field.name) for field in fields(Market)},
        quantiles=np.array([[law.quantile(LEVELS) for law in row] for row in laws], dtype=float),
        deviations=np.array([[law.deviation for law in row] for row in laws], dtype=float),
        tail_masses=np.array([[law.tail_mass for law in row] for row in laws], dtype=float),
        atoms=np.array([[0 if law.atoms is None else len(law.atoms) for law in row] for row in laws]),
    )
