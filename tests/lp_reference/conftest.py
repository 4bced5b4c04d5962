import numpy as np
import pytest

from lp_reference import from_marginals


@pytest.fixture
def random_laws():
    """Makes `laws[date][asset]` in convex order after carry: each atom splits in two on a lattice."""

    def make(seed, dates, assets, carry=1.0):
        rng = np.random.default_rng(seed)
        columns = []
        for _ in range(assets):
            masses, column = rng.dirichlet([2, 2]), []
            for date in range(dates):
                column.append(((10.0 - date + np.arange(len(masses))) * carry**date, masses))
                leave = rng.uniform(0.1, 0.4, len(masses)) * masses
                masses = np.convolve(leave, [1, -2, 1]) + np.pad(masses, 1)
            columns.append(column)
        return list(zip(*columns, strict=True))

    return make


@pytest.fixture
def random_problem(random_laws):
    def make(seed, dates, assets, carry=1.0):
        return from_marginals(random_laws(seed, dates, assets, carry), np.full((dates - 1, assets), carry))

    return make


@pytest.fixture
def assert_optimal():
    """Checks that the hedge covers the payoff on every route, costs the value, and is tight on the model."""

    def check(solution, payoff, upper):
        problem = solution.hedge.problem
        routes = np.indices(problem.sizes).reshape(len(problem.sizes), -1).T
        surplus = (solution.hedge(routes) - payoff(problem.paths(routes))) * (1 if upper else -1)
        assert surplus.min() > -1e-6
        assert solution.hedge.price == pytest.approx(solution.value, abs=1e-6)
        assert solution.weights @ payoff(solution.paths) == pytest.approx(solution.value, abs=1e-6)
        assert solution.weights @ np.abs(solution.hedge(solution.routes) - payoff(solution.paths)) < 1e-6

    return check
