"""The tables of bounds, and of the marginals behind them."""

import csv
from decimal import Decimal, InvalidOperation
from pathlib import Path

from mmot_nn.paper.cases import BASKET, SPREAD, case
from mmot_nn.paper.item import Exhibit, Item, Jobs, Outcomes, cells
from mmot_nn.paper.jobs import Trained, trade_of
from mmot_nn.paper.settings import Settings

_COMPARISON = (
    Path(__file__).parents[1] / "comparison.csv"
)  # shown beside our numbers, and used for nothing else
_QUICK = (SPREAD, BASKET, f"lognormal {SPREAD}")


class HalfWidths(Item):
    """The uniform laws, as the experiments state them."""

    def exhibit(self, settings: Settings, outcomes: Outcomes) -> Exhibit:
        rows = [
            {"option": name.split()[0], "asset": asset + 1}
            | {f"date {date + 1}": float(end) for date, end in enumerate(ends)}
            for name in (SPREAD, BASKET)
            for asset, ends in enumerate(trade_of(case(name, 4)).market.support[..., 1].T)
        ]
        caption = "Each law is uniform on [−a, a] for this a. One date means date 4, and two mean 1 and 4."
        return Exhibit(rows=rows, caption=caption)


class Values(Item):
    """A row for each bound that the paper prints in one table."""

    def jobs(self, settings: Settings) -> Jobs:
        return {
            index: Trained(case(row["case"], int(row["dates"])), row["bound"])
            for index, row in enumerate(self._printed(settings))
        }

    def exhibit(self, settings: Settings, outcomes: Outcomes) -> Exhibit:
        rows = [
            {column: _number(row[column]) for column in ("case", "dates", "bound")}
            | cells(outcomes[index], row["bound"], ("hedge_price", "estimate", "lp_value"))
            | {column: _number(row[column]) for column in ("paper LP", "paper network", "closed form")}
            for index, row in enumerate(self._printed(settings))
        ]
        caption = (
            "Of the computed columns, only hedge_price is a bound. One date gives the optimal transport "
            "bounds, as any number of dates does if there is no trading."
        )
        return Exhibit(rows=rows, caption=caption)

    def _printed(self, settings: Settings) -> list[dict[str, str]]:
        rows = csv.DictReader(_COMPARISON.read_text(encoding="utf-8").splitlines())
        return [
            row
            for row in rows
            if self.name in row["tables"].split()
            and settings.pick(True, row["case"] in _QUICK and int(row["dates"]) <= 2)
        ]


def _number(cell: str) -> Decimal | str:
    """A number with the digits that were printed, or else the text."""
    try:
        return Decimal(cell)
    except InvalidOperation:
        return cell
