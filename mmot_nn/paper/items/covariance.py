"""Errors against a closed form: Σ c[i, j]·x[i]·x[j] for random c ≥ 0, on laws from [−1, 1] to [−2, 2]."""

import numpy as np

from mmot_nn.markets.market import Floats
from mmot_nn.paper.item import Exhibit, Item, Jobs, Outcomes, rounded
from mmot_nn.paper.jobs import Trained
from mmot_nn.paper.settings import Settings

_SECOND_MOMENT = 4 / 3  # of each last price, and so of each product when all prices are equal
_PRINTED = {2: (0.04, 0.08), 3: (0.78, 0.61), 4: (3.12, 2.05)}  # the paper's errors in %: its LP, its network


class CovarianceErrors(Item):
    """The paper sums over all i and j. The diagonal's price is known, so only the rest is solved."""

    def jobs(self, settings: Settings) -> Jobs:
        jobs = {}
        for assets in _dimensions(settings):
            for run in range(settings.repetitions):
                drawn = _coefficients(assets, run)
                pairs = f"payoff.coefficients={np.triu(drawn + drawn.T, 1).round(3).tolist()}".replace(
                    " ", ""
                )
                jobs[assets, run] = Trained(
                    ("experiment=covariance", f"market.assets={assets}", pairs), "upper", run
                )
        return jobs

    def exhibit(self, settings: Settings, outcomes: Outcomes) -> Exhibit:
        rows = []
        for assets in _dimensions(settings):
            drawn = np.array([_coefficients(assets, run) for run in range(settings.repetitions)])
            whole = _SECOND_MOMENT * drawn.sum((1, 2))
            solved = whole - _SECOND_MOMENT * np.trace(drawn, axis1=1, axis2=2)
            numbers = [outcomes[assets, run].numbers for run in range(settings.repetitions)]
            errors = {
                name: np.array([own.get(name, np.nan) for own in numbers]) - solved
                for name in ("hedge_price", "estimate", "lp_value")
            }
            rows.append(
                {"assets": assets}
                | {f"{name}, %": _percent(error / whole) for name, error in errors.items()}
                | dict(zip(("paper LP, %", "paper network, %"), _PRINTED[assets], strict=True))
                | {
                    "hedge_price without the diagonal, %": _percent(errors["hedge_price"] / solved),
                    "hedges below the truth": int((errors["hedge_price"] < 0).sum()),
                }
            )
        caption = (
            "Mean absolute errors of the upper bound, as a share of its closed form (4/3)·Σ c. Each "
            "repetition draws every c[i, j] from [0, 1] and takes a new seed. The paper had 100."
        )
        return Exhibit(rows=rows, caption=caption, repetitions=settings.repetitions)


def _dimensions(settings: Settings) -> list[int]:
    return settings.pick([2, 3, 4], [2])


def _coefficients(assets: int, run: int) -> Floats:
    """`[asset, asset]`, in thousandths so that an override can spell them out."""
    return np.random.default_rng([assets, run]).integers(1, 1001, (assets, assets)) / 1000


def _percent(shares: Floats) -> object:
    return rounded(None if np.isnan(shares).any() else 100 * float(np.abs(shares).mean()), decimals=3)
