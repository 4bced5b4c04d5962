"""What a result says about its audit."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Audit:
    """How a hedge was checked. A search is evidence, not proof. Amounts are in money today.

    Attributes:
        method: "search", or "every path" where the market is discrete and small.
        evaluations: The number of paths tried.
        rounds: The rounds of search on the final hedge.
        late_gain: How much the worst shortfall still grew in the last two to four rounds.
        settled: Whether that was next to nothing.
        margin: Cash in the hedge beyond the worst shortfall found.
        worst_path: `[date][asset]`, where the hedge is tightest.
        tail_mass: An upper limit on the probability that a path leaves the support's box.
        tail_cost: An estimate of what such paths could cost, or `None` if the payoff fails out there.
        corrected_by_model: Whether the LP's model showed a shortfall that the search had missed.
    """

    method: str
    evaluations: int
    rounds: int
    late_gain: float
    settled: bool
    margin: float
    worst_path: list[list[float]]
    tail_mass: float
    tail_cost: float | None
    corrected_by_model: bool = False
