"""Column generation: the path LP's value without a variable for each path.

A column is a martingale tree over one leg of the payoff: a single step where the payoff allows, and all dates
where it does not. Flow rows join the legs. Given prices for the conditions, backward induction finds the best
tree from every node, and with it a hedge. Its price bounds the value, and only that bound ends the search:
reduced costs mislead, as nodes without mass have arbitrary duals.
"""

import math
import time
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lp_reference.forest import Forest, Trees, join
from lp_reference.legs import Leg, find_legs, probe_routes
from lp_reference.master import Master
from lp_reference.problem import (
    Floats,
    Hedge,
    Infeasible,
    Ints,
    Payoff,
    Problem,
    Solution,
    SolverError,
    TimedOut,
    evaluate,
)

SMOOTHING = 0.7  # the weight of the best duals so far, against the master's, which swing widely
FIRST_PENALTY, LAST_PENALTY = 10.0, 1e6
PROBES = 200_000


class WrongLegs(SolverError):
    """The payoff is not a sum over the legs."""

    def __init__(self) -> None:
        super().__init__("the payoff ties dates together that probing had found apart")


def solve_columns(
    problem: Problem,
    payoff: Payoff,
    *,
    upper: bool,
    martingale: bool = True,
    legs: Sequence[Leg] | None = None,
    tolerance: float = 0.0,
    effort: float = math.inf,
    time_limit: float = math.inf,
) -> Solution:
    """Maximise or minimise E[payoff] over the problem's models.

    Args:
        problem: The nodes and conditions.
        payoff: Maps paths `[n, date, asset]` to `[n]`.
        upper: Whether to maximise.
        martingale: Whether models must be martingales.
        legs: The payoff's structure. By default it is found by probing.
        tolerance: The gap between model and hedge at which to stop, in the payoff's units.
        effort: Stop with the model so far after this much work, counted in nominal seconds and not on the
            clock, so that a run repeats. Up to twice as much is spent to find a first model.
        time_limit: Give up after this many seconds on the clock.

    Raises:
        SolverError: `Infeasible`, `Unbounded`, `TimedOut`, or `WrongLegs` if the model or hedge do not stand
            up to the payoff itself.
    """
    deadline = time.monotonic() + time_limit
    probes = probe_routes(problem.sizes, PROBES, np.random.default_rng(0))
    legs = legs or find_legs(payoff, problem.paths(probes))
    search = _Search(Forest(problem, payoff, legs, upper, martingale), deadline)
    search.run(tolerance, effort)
    solution = search.solution()
    if len(legs) > 1 or legs[0].separate:
        _confirm(solution, payoff, probes, search.forest.scale)
    return solution


def _confirm(solution: Solution, payoff: Payoff, routes: Ints, scale: float) -> None:
    """Check the value and the hedge against the payoff itself, on these routes and on the model's."""
    problem = solution.hedge.problem
    if solution.routes is not None and solution.weights is not None:
        price = solution.weights @ evaluate(payoff, problem.paths(solution.routes))
        if abs(price - solution.value) > 1e-6 * abs(scale) + 1e-9 * abs(price):
            raise WrongLegs
        routes = np.concatenate([routes, solution.routes])
    owed = evaluate(payoff, problem.paths(routes))
    if ((owed - solution.hedge(routes)) * np.sign(scale) > 1e-6 * abs(scale) + 1e-9 * np.abs(owed)).any():
        raise WrongLegs


class _Search:
    """The rounds: solve the master, price a static position near its duals, add the trees that result."""

    def __init__(self, forest: Forest, deadline: float) -> None:
        self.forest, self.problem = forest, forest.problem
        self.master = Master(self.problem.conditions, FIRST_PENALTY, deadline)
        self.mass_row = self.master.rows - 1
        self.flow_rows = {leg.first: np.full(self.problem.sizes[leg.first], -1) for leg in forest.legs[1:]}
        self.pool = [forest.trees(leg, np.zeros(0, dtype=np.int64)) for leg in forest.legs]
        self.leg_of, self.rewards = np.zeros(0, dtype=np.int64), np.zeros(0)  # of each column
        self.levels = [np.unique(prices, return_inverse=True)[1] for prices in self.problem.nodes[0].T]
        self.bound, self.centre = math.inf, np.zeros(self.mass_row)
        self.rounds = 0

    @property
    def effort(self) -> float:
        """The work so far, in seconds of a nominal core."""
        each_round = 4e-3 * len(self.pool) + 1e-7 * sum(self.problem.sizes) * len(self.levels)
        return 2e-9 * self.forest.work + 2e-9 * self.master.work + each_round * self.rounds

    def run(self, tolerance: float, effort: float) -> None:
        master, tolerance = self.master, max(tolerance / abs(self.forest.scale), 1e-8)
        smoothing = SMOOTHING
        while True:
            earned = self._price(smoothing * self.centre + (1 - smoothing) * master.duals[: self.mass_row])
            settled = self.bound - master.value <= tolerance
            if master.feasible and (settled or self.effort > effort):
                return
            if self.bound < -1e-6 or (settled and master.penalty >= LAST_PENALTY):
                raise Infeasible  # no reward is negative, so a negative bound proves it
            if self.effort > 2 * effort:
                raise TimedOut
            if (settled or self.effort > effort / 2) and not master.feasible:
                master.set_penalty(min(10 * master.penalty, LAST_PENALTY))
            before = master.value
            self._extend(earned)
            master.solve()
            smoothing = (
                SMOOTHING if abs(master.value - before) > 1e-3 * tolerance else max(smoothing - 0.25, 0.0)
            )

    def _price(self, quantities: Floats) -> Floats:
        """Complete a static position to a hedge, and keep it if it is the cheapest so far."""
        self.rounds += 1
        static = [features @ quantities for features in self.problem.features]
        earned = self.forest.induct(static)
        bound = self.problem.conditions.price(quantities) + earned.max()
        if bound < self.bound:
            self.bound, self.centre = bound, quantities
            scale, offset = self.forest.scale, self.forest.offset
            static = [scale * paid for paid in static]
            static[0] += offset + scale * earned.max()
            self.hedge = Hedge(self.problem, offset + scale * bound, static, self.forest.holdings())
        return earned

    def _extend(self, earned: Floats) -> None:
        """Add the best tree through each first price of each asset, and all that it takes to go on from them."""
        kept = self.master.prune()
        self.pool = [trees[kept[self.leg_of == number]] for number, trees in enumerate(self.pool)]
        self.leg_of, self.rewards = self.leg_of[kept], self.rewards[kept]
        mixtures = self._mixtures()
        order = np.argsort(-earned)
        roots = np.concatenate(
            [order[np.unique(level[order], return_index=True)[1]] for level in self.levels]
        )
        for number, leg in enumerate(self.forest.legs):
            trees = self.forest.trees(leg, np.union1d(roots, mixtures[number][0].routes[:, 0, 0]))
            roots = trees.routes[..., -1][trees.weights > 0]
            known = {routes.tobytes() for routes in self.pool[number].routes}
            self._add(number, trees[np.array([routes.tobytes() not in known for routes in trees.routes])])

    def _add(self, number: int, trees: Trees) -> None:
        leg, sizes = self.forest.legs[number], self.problem.sizes
        laws = {date: trees.law(date - leg.first, sizes[date]) for date in leg.dates}
        entries = sparse.csr_array(sum(laws[t] @ self.problem.features[t] for t in leg.dates[bool(number) :]))
        mass = np.ones(len(trees)), (np.arange(len(trees)), np.full(len(trees), self.mass_row))
        flows = [self._flow(leg.first, laws[leg.first]) if number else mass]
        if leg.last in self.flow_rows:
            flows.append(self._flow(leg.last, -laws[leg.last]))
        entries.resize(len(trees), self.master.rows)
        entries += sum(sparse.csr_array(flow, shape=entries.shape) for flow in flows)
        paid = self.forest.rewards[number](trees.routes.reshape(-1, len(leg.dates)))
        rewards = (paid.reshape(trees.weights.shape) * trees.weights).sum(axis=1)
        self.master.add_columns(rewards, entries)
        self.pool[number] += trees
        self.leg_of = np.append(self.leg_of, np.full(len(trees), number))
        self.rewards = np.append(self.rewards, rewards)

    def _flow(self, date: int, law: sparse.csr_array) -> tuple[Floats, tuple[Ints, Ints]]:
        """The entries of `[tree, node]` in the nodes' flow rows, which are made on first use."""
        rows, entries = self.flow_rows[date], law.tocoo()
        new = np.unique(entries.col[rows[entries.col] < 0])
        rows[new] = self.master.rows + np.arange(len(new))
        self.master.add_rows(np.zeros(len(new)), np.zeros(len(new)))
        return entries.data, (entries.row, rows[entries.col])

    def _mixtures(self) -> list[tuple[Trees, Floats]]:
        """Each leg's trees that carry mass, and that mass."""
        masses = [self.master.masses[self.leg_of == number] for number in range(len(self.pool))]
        return [
            (trees[mass > 1e-13], mass[mass > 1e-13]) for trees, mass in zip(self.pool, masses, strict=True)
        ]

    def solution(self) -> Solution:
        value = self.forest.offset + self.forest.scale * (self.master.masses @ self.rewards)
        return Solution(float(value), self.hedge, *join(self._mixtures()))
