"""What the reference LP says of one bound."""

from dataclasses import dataclass

from mmot_nn.markets.market import Floats


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The reference LP's answer for one bound, in money of the last date.

    There can be a model and no value: any exact model lies inside the range, however far from its end.

    Attributes:
        value: The LP's value, or `None`.
        reason: Why there is no value, in one sentence, else `None`.
        model_price: The payoff's price in an exact model of the market, or `None` if there is none.
        paths: That model's paths `[n, date, asset]`.
        weights: Their probabilities `[n]`.
    """

    value: float | None
    reason: str | None = None
    model_price: float | None = None
    paths: Floats | None = None
    weights: Floats | None = None
