"""Read a problem file."""

import inspect
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from mmot_nn import payoffs
from mmot_nn.errors import InputError
from mmot_nn.markets import reading
from mmot_nn.markets.market import Market
from mmot_nn.payoffs import Formula, Payoff
from mmot_nn.payoffs.contract import Contract
from mmot_nn.payoffs.resolve import resolve
from mmot_nn.problem import laws
from mmot_nn.problem.document import Entry, read_document

_KEYS = ("market", "assets", "dates", "payoff", "constants", "desk_price")
_CONTRACTS = {
    re.sub(r"\B(?=[A-Z])", "_", name).lower(): contract
    for name in payoffs.__all__
    if issubclass(contract := getattr(payoffs, name), Contract)
}


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What a problem file states.

    Attributes:
        market: The quotes or the laws.
        payoff: A formula or a library contract, already tried on that market.
        desk_price: The user's own price today, to be placed in the range.
        source: The file.
    """

    market: Market
    payoff: Payoff
    desk_price: float | None
    source: Path


def read_problem(path: str | PathLike[str]) -> Problem:
    """Read a market and a payoff from a YAML file, which is data and can run no code.

    Raises:
        InputError: With the file, the line and the key at fault.
    """
    document = read_document(Path(path).expanduser())
    given = document.mapping(_KEYS, required=("market", "payoff"))
    desk_price = given["desk_price"].number() if "desk_price" in given else None
    payoff, terms = _payoff(given["payoff"], given.get("constants"))
    market = _market(given["market"], given.get("assets"), given.get("dates"))
    with terms.blamed():
        resolve(payoff, market)
    return Problem(market=market, payoff=payoff, desk_price=desk_price, source=document.file.absolute())


def _payoff(payoff: Entry, constants: Entry | None) -> tuple[Payoff, Entry]:
    """The payoff, and the entry that holds its terms under the names that its errors use."""
    if isinstance(payoff.value, dict):
        if constants is not None:
            constants.fail("constants go with a formula; a library payoff takes its numbers as terms")
        name, body = payoff.only(_CONTRACTS, "payoff")
        parameters = inspect.signature(_CONTRACTS[name]).parameters
        required = [key for key, parameter in parameters.items() if parameter.default is parameter.empty]
        body = Entry(body.file, body.line, body.key, body.value or {})
        given = body.mapping(parameters, required)
        for entry in body.mapping().values():
            if entry.value == "":
                entry.fail("this term has no value; give one, or remove the line to take the default")
        return _CONTRACTS[name](**{key: _argument(key, entry) for key, entry in given.items()}), body
    parts = {"formula": payoff} | ({"constants": constants} if constants else {})
    terms = Entry(payoff.file, payoff.line, payoff.key, parts)
    text, values = payoff.text(), constants.mapping() if constants else {}
    with terms.blamed():
        return Formula(text, {name: entry.plain() for name, entry in values.items()}), terms


def _argument(key: str, entry: Entry) -> Any:
    return [name.text() for name in entry.entries()] if key == "assets" else entry.plain()


def _market(market: Entry, assets: Entry | None, dates: Entry | None) -> Market:
    if not isinstance(market.value, dict):
        return _quotes(market, {"files": market}, assets, dates)
    if "laws" in market.value:
        return laws.read_marginals(market, assets, dates)
    for key, meant in (("assets", "assets"), ("dates", "dates"), ("expiries", "dates")):
        if key in market.value:
            market.value[key].fail(f"write {meant}: at the top level of the file, beside market:")
    known = [
        key for key in inspect.signature(reading.read_quotes).parameters if key not in ("assets", "expiries")
    ]
    settings = market.mapping([*known, "laws"])
    if "files" not in settings:
        market.fail("give either files, for quotes, or laws")
    return _quotes(market, settings, assets, dates)


def _quotes(market: Entry, settings: dict[str, Entry], assets: Entry | None, dates: Entry | None) -> Market:
    arguments = {key: entry.plain() for key, entry in settings.items()}
    arguments["files"] = [entry.path() for entry in settings["files"].entries()]
    if assets is not None:
        arguments["assets"] = _argument("assets", assets)
    if dates is not None:
        arguments["expiries"] = [entry.plain() for entry in dates.entries()]
    try:
        return reading.read_quotes(**arguments)
    except InputError as error:
        key, _, cause = str(error).partition(": ")  # a fault in a setting starts with the setting's name
        if entry := {**settings, "assets": assets, "expiries": dates}.get(key):
            entry.fail(cause)
        market.fail(str(error))
