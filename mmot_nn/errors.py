"""The two ways in which a run fails."""


class InputError(ValueError):
    """The user's market, payoff, file or setting cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """The input was accepted, but the run has no number that it can call a bound."""
