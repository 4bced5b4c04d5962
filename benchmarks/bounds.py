"""Solve problems whose bounds are known, with the default settings, and print a Markdown table.

    python benchmarks/bounds.py [GROUP ...] [--only TEXT] [--search TIMES] [--set OVERRIDE ...]

The groups are paper, unseen, quotes and many. A time is the wall clock of `solve` for one bound, audit and LP
included. The memory is the process's peak so far. Each hedge then meets a second search, with `--search`
times the audit's evaluations. The exit status is 1 on a miss.
"""

import argparse
import re
import resource
import sys
import time

from cases import GROUPS, Case, Goal
from second_search import worst_shortfall

import mmot_nn

MOST_SHORTFALL = 0.001  # of the range's width
COLUMNS = (
    "problem",
    "bound",
    "hedge_price",
    "estimate",
    "LP",
    "reference",
    "gap",
    "second search",
    "seconds",
    "MB",
    "missed",
)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def shown(price: float | None) -> str:
    return "" if price is None else f"{round(price, 6) + 0:.6g}"


def peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def reference(goal: Goal, bound) -> float:
    return next(value for value in (goal.value, bound.model_price, bound.lp_value) if value is not None)


def measure(case: Case, search: float, overrides: list[str]) -> bool:
    """Print a row for each bound, and say whether all targets were met."""
    (market, payoff), runs = case.make(), {}
    goals = {side: goal for side in ("lower", "upper") if (goal := getattr(case, side))}
    for side in goals:
        started = time.perf_counter()
        result = mmot_nn.solve(market, payoff, bound=side, martingale=case.martingale, overrides=overrides)
        runs[side] = result, getattr(result, side), time.perf_counter() - started
    values = {side: reference(goal, runs[side][1]) for side, goal in goals.items()}
    width = values["upper"] - values.get("lower", 0) or values["upper"]  # else the price itself is the scale
    met = True
    for side, (result, bound, seconds) in runs.items():
        goal, outward = goals[side], 1 if side == "upper" else -1
        gap = outward * (bound.hedge_price - values[side])
        allowed = goal.share * width if goal.limit is None else outward * (goal.limit - values[side])
        found = worst_shortfall(result, side, market, payoff, round(search * bound.audit.evaluations)) / width
        misses = {
            "wrong side": goal.exact and gap < 0,
            "tightness": gap > allowed,
            "shortfall": found > MOST_SHORTFALL,
            "time": seconds > case.seconds,
            "settling": not bound.audit.settled,
        }
        missed = ", ".join(name for name, happened in misses.items() if happened)
        shortfall = f"{found:.4%}" if found > 0 else "none"
        figures = (
            *map(shown, (bound.hedge_price, bound.estimate, bound.lp_value, values[side])),
            f"{gap / width:.2%}",
            shortfall,
        )
        row(case.name, side, *figures, f"{seconds:.0f}", peak_megabytes(), missed)
        met &= not missed
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=", ".join(GROUPS))
    parser.add_argument("--only", default="", help="a regular expression for the problems' names")
    parser.add_argument("--search", type=float, default=20)
    parser.add_argument("--set", nargs="*", default=[])
    arguments = parser.parse_args()
    overrides = ["trainer.enable_progress_bar=false", *arguments.set]
    cases = [
        case for group in arguments.groups for case in GROUPS[group]() if re.search(arguments.only, case.name)
    ]
    row(*COLUMNS)
    row(*["---"] * len(COLUMNS))
    met = [measure(case, arguments.search, overrides) for case in cases]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
