"""The appendix's linear program: the spread's upper bound at two dates, with a variable for each path."""

import math
from fractions import Fraction

from mmot_nn.paper.cases import SPREAD, case
from mmot_nn.paper.item import Exhibit, Item, Jobs, Outcomes, rounded
from mmot_nn.paper.jobs import OnGrid, on_grid, trade_of
from mmot_nn.paper.settings import Settings


class Discretisation(Item):
    def jobs(self, settings: Settings) -> Jobs:
        return {
            (n, relaxed): OnGrid(case(SPREAD), "upper", n, relaxed * 2 / n)
            for n in _grids(settings)
            for relaxed in (True, False)
        }

    def exhibit(self, settings: Settings, outcomes: Outcomes) -> Exhibit:
        rows, trade = [], trade_of(case(SPREAD))
        for n in _grids(settings):
            laws = [masses for row in on_grid(trade, n) for _, masses in row]
            rows.append(
                {
                    "n": n,
                    "atoms": "; ".join(str(len(masses)) for masses in laws),
                    "mass at an end": "; ".join(_fraction(masses[0]) for masses in laws),
                    "mass inside": "; ".join(_fraction(masses[1]) for masses in laws),
                    "paths": math.prod(map(len, laws)),
                    "value at ε = 2/n": rounded(outcomes[n, True].numbers["lp_value"]),
                    "value at ε = 0": rounded(outcomes[n, False].numbers["lp_value"]),
                }
            )
        caption = (
            "The upper bound of the spread with p = 2, on grids of step 1/n. The four laws are those of both "
            "assets on the first date, then on the second. The appendix lets each history drift by ε = 2/n, "
            "which on such grids gives the bound without trading. The paper's tables take ε = 0."
        )
        return Exhibit(rows=rows, caption=caption)


def _grids(settings: Settings) -> list[int]:
    return settings.pick([2, 3, 4], [1, 2])


def _fraction(mass: float) -> str:
    return str(Fraction(mass).limit_denominator(1000))
