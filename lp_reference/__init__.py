"""Linear programs for martingale optimal transport, on NumPy, SciPy and HiGHS alone.

`from_marginals` and `from_quotes` state a problem; `solve_paths` and `solve_columns` solve it. `solve_quotes`
chooses the nodes for quotes by itself. `lp_reference.discretise` turns laws into atoms.
"""

from lp_reference.columns import solve_columns
from lp_reference.marginals import from_marginals
from lp_reference.path_lp import solve_paths
from lp_reference.problem import Infeasible, Payoff, Solution, SolverError, TimedOut, Unbounded
from lp_reference.quotes import Quote, agreement_distance, from_quotes
from lp_reference.refine import solve_quotes

__all__ = [
    "Infeasible",
    "Payoff",
    "Quote",
    "Solution",
    "SolverError",
    "TimedOut",
    "Unbounded",
    "agreement_distance",
    "from_marginals",
    "from_quotes",
    "solve_columns",
    "solve_paths",
    "solve_quotes",
]
