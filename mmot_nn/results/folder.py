"""A run folder: saving a result, and loading it again."""

import math
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from mmot_nn.atomic import write_atomically
from mmot_nn.errors import InputError
from mmot_nn.markets.market import Market
from mmot_nn.markets.quotes import Quotes
from mmot_nn.results import wording
from mmot_nn.results.pictures import Picture, pictures
from mmot_nn.results.report import report
from mmot_nn.results.result import Bound, Model, Result
from mmot_nn.results.sketch import Sketch
from mmot_nn.results.spreadsheets import spreadsheets
from mmot_nn.results.storage.codec import decode, encode
from mmot_nn.results.storage.files import blamed, json_bytes, pack, read_json, unpack
from mmot_nn.results.storage.hedges import Probe, StoredHedge, probe, rebuilt, stored
from mmot_nn.results.trades import trades


def save(result: Result, run_dir: str | PathLike[str], drawn: Mapping[str, Picture] | None = None) -> None:
    """Write the hedges, models, trades, `report.html` and, last, `result.json`.

    `drawn` is `pictures(result)`, if the caller has them already.

    Raises:
        WriteError: If the disk is full or refuses.
    """
    market, files, digests = result.market, spreadsheets(result), {}
    page = report(result, pictures(result) if drawn is None else drawn, files)
    files["report.html"] = page.encode(errors="backslashreplace")
    index: dict[str, Any] = dict.fromkeys(["upper", "lower"])
    apart: dict[str, dict[str, Any]] = {
        "market": {"quotes" if isinstance(market, Quotes) else "marginals": market}
    }
    for side, bound in wording.bounds(result).items():
        index[side] = _without(bound, "hedge", "model")
        apart[f"hedge-{side}"] = {"hedge": stored(bound.hedge), "probe": probe(bound.hedge, market.support)}
        apart[f"model-{side}"] = {"model": bound.model}
    for stem, content in apart.items():
        pair, digests[stem] = pack(stem, content)
        files |= pair
    index |= _without(result, "upper", "lower", "market")
    index |= {"notices": result.notices, "warnings": result.warnings, "digests": digests}
    files["result.json"] = json_bytes(encode(index, {}))
    write_atomically({Path(run_dir, name).expanduser(): content for name, content in files.items()})


def load(run_dir: str | PathLike[str]) -> Result:
    """The result that a run folder holds, hedges included. It runs no code from there.

    Raises:
        InputError: If a file is missing, damaged, or of a newer format.
    """
    folder = Path(run_dir).expanduser()
    path = folder if folder.name == "result.json" else folder / "result.json"
    if not path.exists():
        cause = (
            "it has no result.json, so no run finished there"
            if folder.is_dir()
            else "there is no such folder"
        )
        raise InputError(f"Cannot load {folder}: {cause}.")
    index = read_json(path)
    with blamed(path):
        digests = decode(dict[str, str], index.get("digests"), {}, "digests")
    market = _market(path.with_name("market"), digests)
    upper, lower = (_bound(path, index, side, market, digests) for side in ("upper", "lower"))
    with blamed(path):
        if upper is None and lower is None:
            raise ValueError("it holds neither bound")
        return decode(Result, index, {}, upper=upper, lower=lower, market=market)


def _without(record: Any, *names: str) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.name not in names}


def _market(stem: Path, digests: dict[str, str]) -> Market:
    content, arrays = unpack(stem, digests.get(stem.name))
    key, kind = ("quotes", Quotes) if "quotes" in content else ("marginals", Sketch)
    with blamed(stem.with_suffix(".json")):
        return decode(kind, content.get(key), arrays, key)


def _bound(
    path: Path, index: dict[str, Any], side: str, market: Market, digests: dict[str, str]
) -> Bound | None:
    if index.get(side) is None and f"hedge-{side}" not in digests:
        return None
    content, arrays = unpack(path.with_name(f"hedge-{side}"), digests.get(f"hedge-{side}"))
    with blamed(path.with_name(f"hedge-{side}.json")):
        record = decode(StoredHedge, content.get("hedge"), arrays, "hedge")
        hedge = rebuilt(record, decode(Probe, content.get("probe"), arrays, "probe"))
    content, arrays = unpack(path.with_name(f"model-{side}"), digests.get(f"model-{side}"))
    with blamed(path.with_name(f"model-{side}.json")):
        model = decode(Model, content.get("model"), arrays, "model")
    with blamed(path):
        bound = decode(Bound, index.get(side), {}, side, hedge=hedge, model=model)
        cost = math.fsum(trade.cost for trade in trades(market, hedge))
        if not math.isclose(bound.hedge_price, cost, rel_tol=1e-7, abs_tol=1e-7 * abs(record.unit)):
            raise ValueError(f"{side}.hedge_price is {bound.hedge_price}, but that hedge costs {cost}")
    return bound
