"""A finished bound, kept among the checkpoints until the whole result is saved."""

from dataclasses import fields
from pathlib import Path

from mmot_nn.atomic import write_atomically
from mmot_nn.errors import InputError
from mmot_nn.markets.market import Market
from mmot_nn.results.result import Bound
from mmot_nn.results.storage.codec import decode
from mmot_nn.results.storage.files import blamed, pack, unpack
from mmot_nn.results.storage.hedges import Probe, StoredHedge, probe, rebuilt, stored

_SUFFIXES = (".sha256", ".json", ".npz")  # the first is written last and removed first


def keep(bound: Bound, market: Market, stem: Path) -> None:
    """Write the files `stem.*`."""
    rest = {field.name: getattr(bound, field.name) for field in fields(bound) if field.name != "hedge"}
    content = {"bound": rest, "hedge": stored(bound.hedge), "probe": probe(bound.hedge, market.support)}
    files, digest = pack(stem.name, content)
    files[stem.name + _SUFFIXES[0]] = digest.encode()
    write_atomically({stem.with_name(name): data for name, data in files.items()})


def kept(stem: Path) -> Bound | None:
    """The bound that `keep` wrote, if it did."""
    if not (seal := stem.with_suffix(_SUFFIXES[0])).exists():
        return None
    try:
        with blamed(seal):
            content, arrays = unpack(stem, seal.read_text())
            hedge = decode(StoredHedge, content["hedge"], arrays), decode(Probe, content["probe"], arrays)
            return decode(Bound, content["bound"], arrays, hedge=rebuilt(*hedge))
    except InputError as error:
        raise InputError(
            f"The checkpoint {stem}.* is damaged or unreadable. Nothing was changed. "
            f"Move {seal.name} away and resume, to audit this bound again."
        ) from error


def discard(stem: Path) -> None:
    for suffix in _SUFFIXES:
        stem.with_suffix(suffix).unlink(missing_ok=True)
