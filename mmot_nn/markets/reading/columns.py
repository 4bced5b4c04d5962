"""Find the header of a table, and what each column holds."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from mmot_nn.errors import InputError, listing, suggestion
from mmot_nn.markets.quotes import CALL, PUT
from mmot_nn.markets.reading.cells import tidy

# Where a table has several names of one role, the earliest here wins.
_NAMES = {
    "asset": "asset underlying underlyingsymbol underlyingticker underlier ticker actsymbol pair "
    "currencypair ccypair root stock symbol name",
    "contract": "contractsymbol optionsymbol occsymbol contractname contractid contract",
    "expiry": "expiry expiration expirationdate expirydate expdate exdate expiredate expires exp maturity "
    "maturitydate tenor timetomaturity timetoexpiry ttm years t",
    "type": "type optiontype opttype callput putcall cpflag cp pc right kind instrumenttype",
    "strike": "strike strikeprice exerciseprice strikes k",
    "bid": "bid bidprice bestbid bidpx pxbid bideod",
    "ask": "ask askprice bestask offer offerprice bestoffer askpx pxask askeod",
    "price": "price mid midprice midpoint mark premium optionprice settle settlement settlementprice",
    "last": "last lastprice lastsale lasttradeprice pxlast close",
    "discount": "discount discountfactor df",
    "spot": "spot spotprice underlyingprice underlyinglast stockprice",
    "as_of": "asof asofdate quotedate valuationdate datadate quotedatetime date",
    "last_trade": "lasttradedate lasttradetime lasttrade",
    "style": "style exercisestyle exercise",
    "size": "contractsize",
}
_ROLES = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
_SIDES = {CALL: ("calls", "call", "c"), PUT: ("puts", "put", "p")}
_PRICES = ("bid", "ask", "price", "last")
_SIDED = {
    spelling: (kind, role)
    for kind, sides in _SIDES.items()
    for side in sides
    for role in _PRICES
    for name in _NAMES[role].split()
    for spelling in (side + name, name + side)
}


@dataclass(frozen=True)
class Layout:
    """Column numbers by role: one mapping, or one for calls and one for puts where they lie side by side."""

    sides: dict[int | None, dict[str, int]]
    plain: bool
    yfinance: bool

    def is_vendors(self, has_symbols: bool) -> bool:
        """Whether this is a vendor's chain. With the quote table's own titles it never is."""
        return not self.plain and (has_symbols or self.yfinance)


class Headers:
    """Reads header rows, with the user's `columns` (role: title) taking precedence."""

    def __init__(self, columns: dict[str, str]) -> None:
        roles = [*_NAMES, *(f"{side}_{role}" for side in ("call", "put") for role in _PRICES)]
        for role in columns:
            if role not in roles:
                raise InputError(f"columns: {role!r} is not the role of a column. {suggestion(role, roles)}")
        self._columns = columns
        self._mapped = {_exact(title): role for role, title in columns.items()}

    def score(self, cells: list[str]) -> int:
        """How many different known titles a row has."""
        return len({key for key in map(self._key, cells[:200]) if key in _ROLES or key in _SIDED})

    def layout(self, path: Path, line: int, cells: list[str]) -> Layout:
        """What the columns under this header hold."""
        keys = [self._key(cell) for cell in cells]
        found: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for column, key in enumerate(keys):
            if key in _ROLES:
                role, rank = _ROLES[key]
                found[role].append((-1 if _exact(cells[column]) in self._mapped else rank, column))
        roles = {role: min(columns)[1] for role, columns in found.items()}
        if "expiry" not in roles and "contract" not in roles and "date" in keys:
            roles["expiry"] = keys.index("date")
            roles = {
                role: column for role, column in roles.items() if role != "as_of" or keys[column] != "date"
            }
        if "symbol" in keys:  # the underlying's or the option's: its cells will tell
            roles.setdefault("contract", keys.index("symbol"))
        sides = {} if "type" in roles else _side_by_side(keys)
        for role, columns in found.items():
            if not sides and sum(rank == min(columns)[0] for rank, _ in columns) > 1:
                raise InputError(f"{path}, line {line}: two columns are called {cells[roles[role]]!r}.")
        merged: dict[int | None, dict[str, int]] = {kind: roles | own for kind, own in sides.items()}
        merged = merged or {None: roles}
        for kind, own in merged.items():
            self._require(own, kind, f"{path}, line {line}", cells)
        plain = {"asset", "expiry", "type", "strike"} <= set(map(_plain, cells))
        return Layout(merged, plain=plain, yfinance={"lasttradedate", "inthemoney"} <= set(keys))

    def _key(self, cell: str) -> str:
        return self._mapped[_exact(cell)].replace("_", "") if _exact(cell) in self._mapped else _plain(cell)

    def _require(self, roles: dict[str, int], kind: int | None, where: str, cells: list[str]) -> None:
        needed = [] if "contract" in roles else ["expiry", "strike", *(["type"] if kind is None else [])]
        if "price" not in roles and "last" not in roles:
            needed += ["bid", "ask"]
        titles = [tidy(cell) for cell in cells if tidy(cell)]
        for role, title in self._columns.items():
            if role in _NAMES and role not in roles:
                raise InputError(
                    f"{where}: `columns` names {title!r}, which is absent. {suggestion(title, titles)}"
                )
        if missing := [role for role in needed if role not in roles]:
            raise InputError(
                f"{where}: no column for {', '.join(missing)} among "
                f"{listing([repr(t[:40]) for t in titles], 25)}. "
                "A quote table has asset, expiry, type, strike, and bid and ask or price; "
                f"name others with `columns`, as in {{{missing[0]}: TITLE}}."
            )


def _exact(cell: str) -> str:
    return tidy(cell).casefold()


def _plain(cell: str) -> str:
    """A title without case, punctuation, or a unit in brackets after it."""
    return re.sub(r"(?<=.)[(\[].*[)\]]$|[\W_]", "", _exact(cell[:200]))


def _side_by_side(keys: list[str]) -> dict[int, dict[str, int]]:
    """Columns such as "call bid" and "put bid", or two of each price under "Calls" and "Puts"."""
    sides: dict[int, dict[str, int]] = defaultdict(dict)
    for column, key in enumerate(keys):
        if key in _SIDED:
            kind, role = _SIDED[key]
            sides[kind].setdefault(role, column)
    if sides or not {"calls", "puts"} <= set(keys):
        return sides
    (first, one), (second, other) = sorted([(keys.index("calls"), CALL), (keys.index("puts"), PUT)])
    prices = {
        column: _ROLES[key][0]
        for column, key in enumerate(keys)
        if key in _ROLES and _ROLES[key][0] in _PRICES
    }
    border = (
        second if min(prices, default=first) >= first else first
    )  # a title heads its prices, or ends them
    sides[one]["contract"], sides[other]["contract"] = first, second
    for column, role in prices.items():
        sides[one if column < border else other].setdefault(role, column)
    return sides
