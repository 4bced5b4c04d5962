"""Two markets in which different models attain the upper bound of a product, solved exactly by the LP."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lp_reference import Payoff, Solution, from_marginals, solve_paths
from mmot_nn.markets.market import Floats
from mmot_nn.paper.item import Exhibit, Item, Outcomes, rounded
from mmot_nn.paper.settings import Settings

_NUDGE = 1e-3  # small enough only to break ties: the table shows that the price stays at the bound


def product(paths: Floats) -> Floats:
    return paths[:, 1, 0] * paths[:, 1, 1]


@dataclass(frozen=True)
class Example:
    """Equally likely values `[date][asset]`, and a `witness` payoff on which worst-case models differ."""

    atoms: Sequence[Sequence[Sequence[float]]]
    witness: Payoff
    words: str

    def optimiser(self, nudge: float = 0.0, *, upper: bool = True) -> Solution:
        """The best model for the product plus `nudge` times the witness."""
        laws = [[(np.array(own), np.full(len(own), 1 / len(own))) for own in row] for row in self.atoms]
        return solve_paths(from_marginals(laws), lambda x: product(x) + nudge * self.witness(x), upper=upper)

    def extremes(self) -> list[Solution]:
        """The worst-case models in which the witness is worth least and most."""
        return [self.optimiser(-_NUDGE), self.optimiser(_NUDGE)]


EXAMPLES = {
    "equal marginals": Example(
        [[[-1, 1]] * 2, [[-3, -1, 1, 3]] * 2],
        lambda x: np.abs(x[:, 1, 0] - x[:, 0, 0]),
        "the size of the first asset's move",
    ),
    "one asset still": Example(
        [[[0], [-1, 1]], [[-2, -1, 1, 2], [-1, 1]]],
        lambda x: x[:, 1, 0] ** 2 * x[:, 1, 1],
        "the first asset's square times the second",
    ),
}


class NonUniqueness(Item):
    def exhibit(self, settings: Settings, outcomes: Outcomes) -> Exhibit:
        rows = [
            {
                "example": name,
                "upper bound": rounded(example.optimiser().value),
                "model": label,
                "the product's price in it": rounded(_price(model, product)),
                "witness": example.words,
                "its price": rounded(_price(model, example.witness)),
            }
            for name, example in EXAMPLES.items()
            for label, model in zip("AB", example.extremes(), strict=True)
        ]
        caption = (
            "The payoff is the product of two assets on the second date. Models A and B both attain its "
            "upper bound, and price another payoff differently. In the first example both assets go from ±1 "
            "to ±1 or ±3: the models share each date's joint law, and differ in their moves. In the second, "
            "one asset goes from 0 to ±1 or ±2 while the other stays at ±1: the models differ even in the "
            "last date's joint law."
        )
        return Exhibit(rows=rows, caption=caption)


def _price(model: Solution, payoff: Payoff) -> float:
    assert model.paths is not None and model.weights is not None
    return float(model.weights @ payoff(model.paths))
