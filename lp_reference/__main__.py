"""Bound a spread option on the paper's uniform marginals at two dates: `python -m lp_reference`."""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
from scipy.stats import uniform

from lp_reference import SolverError, from_marginals, solve_columns, solve_paths
from lp_reference.discretise import Truncated, discretisation_error, hat, lattice
from lp_reference.problem import Floats

HALF_WIDTHS = ((1, 1), (3, 2))  # [date][asset]
FINEST_STEP, FINEST_PATH_STEP = 0.04, 0.1  # beyond these the nodes or paths take gigabytes or hours


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m lp_reference", description=__doc__)
    parser.add_argument("--step", type=float, default=0.2, help="of the grid (default: %(default)s)")
    parser.add_argument("--power", type=float, default=2, help="p in |x1 - x2|^p (default: %(default)s)")
    parser.add_argument("--epsilon", type=float, default=0, help="relaxes the martingale condition")
    parser.add_argument("--relaxation", choices=["summed", "pointwise"], default="summed")
    parser.add_argument("--no-martingale", action="store_true", help="drop the martingale condition")
    parser.add_argument("--reverse", action="store_true", help="swap the dates, which no martingale allows")
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each bound")
    options = parser.parse_args(arguments)
    finest = FINEST_PATH_STEP if options.epsilon else FINEST_STEP
    if not finest <= options.step <= 1:
        parser.error(f"--step must lie between {finest} and 1, not {options.step}")
    if not (0 <= options.epsilon < np.inf and options.time_limit >= 0):
        parser.error("--epsilon must be finite, and neither it nor --time-limit may be negative")

    widths = HALF_WIDTHS[:: -1 if options.reverse else 1]
    reach = np.max(widths)
    grid = lattice(-reach, reach, options.step)
    laws = [[Truncated(uniform(-a, 2 * a)) for a in row] for row in widths]
    discrete = [[hat(law, grid) for law in row] for row in laws]
    problem = from_marginals(discrete)

    def spread(paths: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.abs(paths[:, -1, 0] - paths[:, -1, 1]) ** options.power

    print(f"|x1 - x2|^{options.power:g} on {' and '.join(map(str, problem.sizes))} nodes")
    print(f"discretisation error r = {discretisation_error(laws, discrete):.5f}")
    common = {"martingale": not options.no_martingale, "time_limit": options.time_limit}
    relaxed = {"epsilon": options.epsilon, "relaxation": options.relaxation} if options.epsilon else {}
    for name, upper in ("lower", False), ("upper", True):
        try:
            solution = (solve_paths if relaxed else solve_columns)(
                problem, spread, upper=upper, **common, **relaxed
            )
        except SolverError as error:
            print(error, file=sys.stderr)
            return 1
        print(f"{name}: model {solution.value:.5f}, hedge {solution.hedge.price:.5f}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
