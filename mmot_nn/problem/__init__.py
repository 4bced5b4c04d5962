"""The problem file: a user's market and payoff, as data."""

from mmot_nn.problem.reader import Problem, read_problem

__all__ = ["Problem", "read_problem"]
