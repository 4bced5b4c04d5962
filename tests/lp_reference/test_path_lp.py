import numpy as np
import pytest

from lp_reference import Infeasible, TimedOut, Unbounded, from_marginals, solve_columns, solve_paths

HALF = np.full(2, 0.5)


def asian(x):
    return np.abs(x[..., 0].mean(axis=1) - x[:, -1, -1])


@pytest.mark.parametrize("upper", [True, False])
@pytest.mark.parametrize("martingale", [True, False])
@pytest.mark.parametrize(("dates", "assets"), [(1, 3), (2, 2), (3, 1)])
def test_strong_duality_and_slackness(random_problem, assert_optimal, dates, assets, upper, martingale):
    solution = solve_paths(random_problem(0, dates, assets, 1.1), asian, upper=upper, martingale=martingale)
    assert_optimal(solution, asian, upper)


@pytest.mark.parametrize("solve", [solve_paths, solve_columns])
def test_the_coupling_is_a_martingale_with_the_marginals(random_laws, solve):
    laws = random_laws(1, 3, 2, 1.1)
    solution = solve(from_marginals(laws, np.full((2, 2), 1.1)), asian, upper=True)
    paths, weights = solution.paths, solution.weights
    for date, asset in np.ndindex(3, 2):
        atoms, masses = laws[date][asset]
        assert (paths[:, date, asset] == atoms[:, None]) @ weights == pytest.approx(masses, abs=1e-8)
    for date in range(2):
        same_past = (paths[:, None, : date + 1] == paths[:, : date + 1]).all(axis=(2, 3))
        assert np.abs((same_past * weights) @ (paths[:, date + 1] - 1.1 * paths[:, date])).max() < 1e-8


@pytest.mark.parametrize("relaxation", ["summed", "pointwise"])
def test_the_upper_value_rises_with_epsilon_to_the_free_one(random_problem, relaxation):
    problem = random_problem(2, 2, 2)

    def payoff(x):
        return np.abs(x[:, 1] - x[:, 0]).sum(axis=1) ** 1.5

    solutions = [
        solve_paths(problem, payoff, upper=True, epsilon=epsilon, relaxation=relaxation)
        for epsilon in (0, 0.1, 0.2, 0.3, 0.4, 10)
    ]
    values = np.array([solution.value for solution in solutions])
    assert (np.diff(values) > 1e-4).all()
    assert max(solution.gap for solution in solutions) < 1e-6
    assert values[-1] == pytest.approx(solve_paths(problem, payoff, upper=True, martingale=False).value)
    if relaxation == "summed":
        assert (np.diff(values[:-1], 2) < 1e-7).all()


@pytest.mark.parametrize(("relaxation", "allowed"), [("summed", 0.3), ("pointwise", 0.6)])
def test_the_two_relaxations_in_closed_form(relaxation, allowed):
    """From ±1, the first price times the move earns the drift: ε in all, or ε for each asset."""
    problem = from_marginals([[(np.array([-a, a]), HALF)] * 2 for a in (1.0, 2.0)])

    def drift(x):
        return (x[:, 0] * (x[:, 1] - x[:, 0])).sum(axis=1)

    solution = solve_paths(problem, drift, upper=True, epsilon=0.3, relaxation=relaxation)
    assert solution.value == pytest.approx(allowed)


@pytest.mark.parametrize("solve", [solve_paths, solve_columns])
def test_each_failure_has_its_own_error(random_problem, solve):
    narrowing = [
        [(np.array([-1.0, 0, 1]), np.array(masses))] for masses in ([0.4, 0.2, 0.4], [0.1, 0.8, 0.1])
    ]
    with pytest.raises(Infeasible, match="infeasible"):
        solve(from_marginals(narrowing), asian, upper=True)
    with pytest.raises(Unbounded, match="unbounded"):
        solve(random_problem(0, 2, 1), lambda x: np.where(x[:, 1, 0] > 11, np.inf, 0), upper=True)
    with pytest.raises(TimedOut, match="timed out"):
        solve(random_problem(0, 3, 2), asian, upper=True, time_limit=0)


def test_a_negative_epsilon_is_refused(random_problem):
    with pytest.raises(ValueError, match="epsilon"):
        solve_paths(random_problem(0, 2, 1), asian, upper=True, epsilon=-1)


@pytest.mark.parametrize(
    "law", [([0.0, 1.0], [0.5]), ([0.0, np.nan], HALF), ([0.0, 1.0], [1.5, -0.5]), ([0.0, 1.0], [1.0, 1.0])]
)
def test_what_is_not_a_law_is_refused(law):
    with pytest.raises(ValueError, match=r"laws\[0\]\[0\]"):
        from_marginals([[law]])
