"""The paper's options on given marginals, as overrides."""

from mmot_nn.paper.jobs import Overrides

CASES = {
    **{f"spread p = {p:g}": ("experiment=spread", f"payoff.p={p}") for p in (0.5, 1, 2, 3)},
    **{f"basket K = {k}": ("experiment=basket", f"payoff.strike={k}") for k in (-1, 0, 1, 2)},
    "basket K = 0, second asset still": ("experiment=basket", "market.half_widths=[[1,3],[3,3]]"),
    "lognormal spread p = 2": ("experiment=lognormal", "payoff.p=2"),
    "lognormal basket K = 2": ("experiment=lognormal", "payoff=basket", "payoff.strike=2"),
}
SPREAD, BASKET = "spread p = 2", "basket K = 0"


def case(name: str, dates: int = 2) -> Overrides:
    """One of the `CASES` on its last date and its first `dates - 1`."""
    return *CASES[name], f"market.dates={dates}"
