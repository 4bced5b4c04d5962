"""The outcome of a run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from torch import Tensor

from mmot_nn.audit.record import Audit
from mmot_nn.errors import InputError
from mmot_nn.hedges.hedge import Hedge
from mmot_nn.markets.market import Floats, Market
from mmot_nn.results import wording
from mmot_nn.results.sketch import sketch
from mmot_nn.results.storage.equality import ByContent
from mmot_nn.results.summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(ByContent):
    """Weighted paths on which the payoff is at its dearest or cheapest.

    Attributes:
        paths: `[n, date, asset]`, in float64.
        weights: `[n]`, their probabilities.
        exact: Whether this is the model behind `model_price`. If not, it was recovered from training.
        marginal_error: How far it misses the laws or the quotes: its largest error in an option's price, as a
            share of that asset's standard deviation.
        martingale_error: The largest drift found in it, likewise; `None` where it need not be a martingale.
    """

    paths: Tensor
    weights: Tensor
    exact: bool
    marginal_error: float
    martingale_error: float | None

    def __repr__(self) -> str:
        drift = "" if self.martingale_error is None else f", martingale_error={self.martingale_error:.2g}"
        origin = "exact" if self.exact else "recovered from training"
        return (
            f"Model({len(self.weights):,} paths, {origin}, marginal_error={self.marginal_error:.2g}{drift})"
        )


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
class Bound(ByContent):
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
        notices: What to know about this bound alone, such as that it depends on the support.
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

    def __repr__(self) -> str:
        numbers = {name: getattr(self, name) for name in wording.NUMBERS}
        shown = (f"{name}={'None' if value is None else f'{value:.8g}'}" for name, value in numbers.items())
        return f"Bound({', '.join(shown)})"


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
class Result(ByContent):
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

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or changed, how the payoff is discounted, and where the desk's price lies."""
        return tuple(wording.notices(self))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt a bound, or its tightness."""
        return tuple(wording.warnings(self))

    def plot_range(self) -> "Figure":
        """The range as a bar, with the four numbers of each bound and the desk's price."""
        return self._plot("range")

    def plot_market(self) -> "Figure":
        """The marginals or the quotes."""
        return self._plot("market")

    def plot_training(self) -> "Figure":
        """How training converged."""
        return self._plot("training")

    def plot_options(self, bound: str | None = None) -> "Figure":
        """φ for each asset and date. `bound` is "upper", the default if there is one, or "lower"."""
        return self._plot("options", bound)

    def plot_holdings(self, bound: str | None = None) -> "Figure":
        """h, the units of each asset held between dates."""
        return self._plot("holdings", bound)

    def plot_couplings(self, bound: str | None = None) -> "Figure":
        """The worst-case model's joint laws, between assets and between dates."""
        return self._plot("couplings", bound)

    def _plot(self, name: str, side: str | None = None) -> "Figure":
        from mmot_nn.results.figures import chart

        sides = wording.bounds(self)
        if side is not None and side not in sides:
            raise InputError(f"This result has no {side!r} bound, only {' and '.join(map(repr, sides))}.")
        return chart(self, name, side or list(sides)[-1]).figure

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        from mmot_nn.results.report import notebook_summary

        return notebook_summary(self)
