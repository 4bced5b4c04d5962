"""The outcome of a run."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from mmot_nn.audit.record import Audit
from mmot_nn.hedges.hedge import Hedge
from mmot_nn.markets.market import Floats, Market
from mmot_nn.results.sketch import sketch


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """Weighted paths on which the payoff is at its dearest or cheapest. `fit.measured_model` makes one.

    Attributes:
        paths: `[n, date, asset]`, in float64.
        weights: `[n]`, their probabilities.
        exact: Whether this is the model behind `model_price`. If not, it was recovered from training.
        marginal_error: How far it misses the laws or the quotes.
        martingale_error: How far it is from a martingale; `None` where it need not be one.
    """

    paths: Tensor
    weights: Tensor
    exact: bool
    marginal_error: float
    martingale_error: float | None


@dataclass(frozen=True, kw_only=True)
class Progress:
    """Training at one step. Prices are in money today, and neither is a bound.

    Attributes:
        estimate: The penalised problem's value.
        price: The hedge's cost after a short search for shortfalls, if one was made at this step.
        gamma: The penalty's steepness γ.
    """

    step: int
    estimate: float
    price: float | None
    gamma: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bound:
    """One end of the range, in money today. For the upper one, model_price ≤ true bound ≤ hedge_price.

    Attributes:
        hedge_price: What `hedge` costs. It lies outside the true range.
        estimate: The best guess of the true bound. It can lie on either side.
        lp_value: The reference LP's value, or `None`, and then `lp_reason` says why.
        model_price: The payoff's price in an exact model, or `None`, and then `model_reason` says why.
        hedge: Pays at least the payoff for the upper bound, and at most for the lower.
        model: The model behind `model_price`, else the one recovered from training.
        audit: How the hedge was checked.
        history: How training went.
        seconds: The wall clock spent on this bound.
        notices: What to know about this bound alone, such as `edges.support_notices`.
    """

    hedge_price: float
    estimate: float
    lp_value: float | None
    model_price: float | None
    lp_reason: str | None = None
    model_reason: str | None = None
    hedge: Hedge
    model: Model
    audit: Audit
    history: tuple[Progress, ...] = ()
    seconds: float
    notices: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What it takes to repeat a run.

    Attributes:
        command: The command line or the call.
        config: Every setting, as JSON holds it.
        versions: Of Python and each package, by name.
        inputs: The SHA-256 of each input file, by path.
    """

    command: str = ""
    config: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    versions: dict[str, str] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The bounds on one payoff's price in one market.

    Attributes:
        upper, lower: A bound, or `None` if it was not asked for.
        market: The quotes, or an outline of the marginals that were given.
        payoff: The payoff in words: its formula, its terms or its function's name.
        martingale: Whether the hedges may trade between dates.
        desk_price: The user's own price, if any.
        provenance: What it takes to repeat the run.
    """

    upper: Bound | None
    lower: Bound | None
    market: Market
    payoff: str
    martingale: bool
    desk_price: float | None = None
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        object.__setattr__(self, "market", sketch(self.market))

    @property
    def support(self) -> Floats:
        """`[date, asset, 2]`, the box on which the hedges were audited."""
        return self.market.support.copy()

    @property
    def forwards(self) -> Floats:
        """`[date, asset]`."""
        return self.market.forwards.copy()
