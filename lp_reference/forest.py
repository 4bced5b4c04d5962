"""Martingale trees: the best one from every node, and how they join into one model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lp_reference.envelope import Envelope
from lp_reference.legs import Leg, Rewards
from lp_reference.problem import Floats, Ints, Payoff, Problem

MAX_PATHS = 500_000


@dataclass(frozen=True)
class Trees:
    """Trees over one leg: node numbers `[tree, branch, date]` and probabilities `[tree, branch]`."""

    routes: Ints
    weights: Floats

    def __len__(self) -> int:
        return len(self.routes)

    def __getitem__(self, chosen: np.ndarray) -> "Trees":
        return Trees(self.routes[chosen], self.weights[chosen])

    def __add__(self, other: "Trees") -> "Trees":
        return Trees(
            np.concatenate([self.routes, other.routes]), np.concatenate([self.weights, other.weights])
        )

    def law(self, step: int, nodes: int) -> sparse.csr_array:
        """Where each tree is after that many steps, `[tree, node]`."""
        tree, branch = np.nonzero(self.weights)
        entries = self.weights[tree, branch], (tree, self.routes[tree, branch, step])
        return sparse.csr_array(entries, shape=(len(self), nodes))


class Forest:
    """Backward induction on the payoff less a static position, in units of `scale`.

    Attributes:
        scale: The payoff's size, negative for a lower bound.
        offset: The payoff is `offset + scale · rewards`, and no reward is negative.
    """

    def __init__(self, problem: Problem, payoff: Payoff, legs: Sequence[Leg], upper: bool, martingale: bool):
        self.problem, self.legs, self._martingale = problem, legs, martingale
        self._steps = [
            Envelope(
                problem.nodes[date] * problem.carry[date],
                problem.nodes[date + 1],
                math.prod(problem.sizes[leg.first : date]),
                martingale,
            )
            for leg in legs
            for date in leg.dates[:-1]
        ]
        self.rewards = [Rewards(problem, payoff, leg) for leg in legs]
        parts = [part for rewards in self.rewards for part in (rewards.start, rewards.table)]
        self.offset = sum(float(part.min() if upper else part.max()) for part in parts)
        self.scale = (max(float(np.ptp(part)) for part in parts) or 1.0) * (1 if upper else -1)
        for part in parts:
            part -= part.min() if upper else part.max()
            part /= self.scale

    @property
    def work(self) -> int:
        return sum(step.work for step in self._steps)

    def induct(self, static: Sequence[Floats]) -> Floats:
        """The most that a tree from each first node earns, `[node]`, after paying `static[date][node]`."""
        sizes = self.problem.sizes
        future = -static[-1]
        for leg, rewards in zip(self.legs[::-1], self.rewards[::-1], strict=True):
            values = rewards.table
            for date in leg.dates[:0:-1]:
                values = self._steps[date - 1](values.reshape(-1, sizes[date]), future)
                future = -static[date - 1]
            future = future + values + rewards.start
        return future

    def trees(self, leg: Leg, roots: Ints) -> Trees:
        """The best trees of the last induction from these nodes to the end of the leg."""
        states, routes, weights = roots[:, None], roots[:, None, None], np.ones((len(roots), 1))
        for date in leg.dates[:-1]:
            step = self._steps[date]
            corners, shares = step.corners[states], step.weights[states]
            order = corners.argsort(axis=-1)  # so that equal trees look equal
            corners, shares = (np.take_along_axis(x, order, axis=-1) for x in (corners, shares))
            shares = np.where(shares > 1e-11, shares, 0.0)
            shape = len(roots), corners.shape[1] * corners.shape[2]
            weights = (weights[..., None] * shares / shares.sum(axis=-1, keepdims=True)).reshape(shape)
            states = (states[..., None] * self.problem.sizes[date + 1] + corners).reshape(shape)
            routes = np.dstack([routes.repeat(corners.shape[-1], axis=1), corners.reshape(shape)])
        return Trees(routes, weights)

    def holdings(self) -> list[Floats]:
        """The positions of the last induction, in the payoff's units, as `Hedge` wants them."""
        return [
            self.scale * self._steps[date].slopes.reshape(*self.problem.sizes[leg.first : date + 1], -1)
            for leg in self.legs
            for date in leg.dates[:-1]
            if self._martingale
        ]


def join(mixtures: Sequence[tuple[Trees, Floats]]) -> tuple[Ints, Floats] | tuple[None, None]:
    """Whole routes `[n, date]` and weights `[n]` from each leg's trees and their masses, unless too many.

    Every path goes on along whole trees, so the result is a martingale given all of its past.
    """
    trees, masses = mixtures[0]
    routes, weights = trees.routes[:, 0, :1], masses
    tree = np.arange(len(trees))
    for number, (trees, masses) in enumerate(mixtures):
        if number:
            path, tree, weights = _match(routes[:, -1], weights, trees.routes[:, 0, 0], masses)
            routes = routes[path]
        path, branch = np.nonzero(trees.weights[tree])
        if len(path) > MAX_PATHS:
            return None, None
        routes = np.hstack([routes[path], trees.routes[tree[path], branch, 1:]])
        weights = weights[path] * trees.weights[tree[path], branch]
    routes, index = np.unique(routes, axis=0, return_inverse=True)
    return routes, np.bincount(index.ravel(), weights) / weights.sum()


def _match(ends: Ints, weights: Floats, roots: Ints, masses: Floats) -> tuple[Ints, Ints, Floats]:
    """Pair the paths that end at a node with the trees that start there, splitting as few as possible."""
    pairs = []
    for node in np.intersect1d(ends, roots):
        paths, trees = np.flatnonzero(ends == node), np.flatnonzero(roots == node)
        arriving, leaving = np.cumsum(weights[paths]), np.cumsum(masses[trees])
        total = arriving[-1]
        arriving, leaving = arriving / total, leaving / leaving[-1]
        cuts = np.union1d(arriving, leaving)
        shares = total * np.diff(cuts, prepend=0.0)
        pairs.append((paths[np.searchsorted(arriving, cuts)], trees[np.searchsorted(leaving, cuts)], shares))
    path, tree, weight = (np.concatenate(part) for part in zip(*pairs, strict=True))
    return path, tree, weight
