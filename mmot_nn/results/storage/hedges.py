"""A hedge as plain data, and back."""

import inspect
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmot_nn.errors import InputError
from mmot_nn.hedges import gated, network  # noqa: F401 (they enter our own kinds of h in Dynamic.kinds)
from mmot_nn.hedges.book import Book
from mmot_nn.hedges.dynamic import Dynamic, Outline
from mmot_nn.hedges.hedge import Hedge, parts
from mmot_nn.hedges.static import Portfolio
from mmot_nn.hedges.strategy import Strategy
from mmot_nn.markets.market import Floats
from mmot_nn.markets.quotes import Instruments
from mmot_nn.task.frame import Frame


@dataclass(frozen=True, kw_only=True)
class StoredDynamic:
    """An h: its class's name, its constructor's arguments, defaults included, and its weights."""

    kind: str
    outline: Outline
    settings: dict[str, Any]
    state: dict[str, Tensor]


@dataclass(frozen=True, kw_only=True)
class StoredHedge:
    """A hedge in the standard units of the frame `centre`, `scale`, `level`, `unit`."""

    centre: Floats
    scale: Floats
    level: float
    unit: float
    cash: float
    instruments: Instruments
    quantities: Tensor
    deltas: Tensor | None
    dynamic: StoredDynamic | None


@dataclass(frozen=True)
class Probe:
    """What a hedge paid on a few paths when it was stored, which the rebuilt one must pay too."""

    paths: Tensor
    paid: Tensor


def stored(hedge: Hedge) -> StoredHedge:
    """All that makes up a hedge."""
    frame, strategy, cash = parts(hedge)
    static, h = strategy.static, strategy.dynamic
    return StoredHedge(
        centre=frame.centre,
        scale=frame.scale,
        level=float(frame.level),
        unit=float(frame.unit),
        cash=float(cash),
        instruments=static.book.instruments,
        quantities=static.quantities(),
        deltas=static.deltas(),
        dynamic=None
        if h is None
        else StoredDynamic(kind=h.kind(), outline=h.outline, settings=_settings(h), state=h.state_dict()),
    )


def probe(hedge: Hedge, support: Floats) -> Probe:
    """Try a hedge on paths spread over the box `[date, asset, 2]`."""
    shares = np.random.default_rng(0).random((16, *support.shape[:2]))
    paths = torch.tensor(support[..., 0] + shares * (support[..., 1] - support[..., 0]))
    return Probe(paths, hedge(paths))


def rebuilt(record: StoredHedge, check: Probe) -> Hedge:
    """The hedge that was stored.

    Raises:
        InputError: If the class of its h is unknown, or no longer computes what it did.
    """
    frame = Frame(record.centre, record.scale, record.level, record.unit)
    static = Portfolio(Book(record.instruments, frame), record.quantities, record.deltas)
    h = None if record.dynamic is None else _dynamic(record.dynamic)
    hedge = Hedge(frame, Strategy(static, h).eval().requires_grad_(False), record.cash)
    if not torch.allclose(hedge(check.paths), check.paid, rtol=1e-8, atol=1e-8 * abs(record.unit)):
        raise InputError("the hedge no longer pays what it did when it was audited: its code has changed")
    return hedge


def _settings(h: Dynamic) -> dict[str, Any]:
    """The keywords that h was given, and those of its defaults that JSON can hold."""
    defaults = {}
    for name, parameter in inspect.signature(type(h).__init__).parameters.items():
        try:
            json.dumps(parameter.default, allow_nan=False)
        except (TypeError, ValueError):
            continue
        defaults[name] = parameter.default
    return defaults | h.settings


def _dynamic(record: StoredDynamic) -> Dynamic:
    if record.kind not in Dynamic.kinds:
        raise InputError(
            f"its h is a {record.kind}. Import the module that defines this class, then load again"
        )
    try:
        with torch.random.fork_rng(devices=[]):
            h = Dynamic.kinds[record.kind](record.outline, **record.settings).double()
        h.load_state_dict(record.state)
    except (TypeError, RuntimeError) as error:
        raise InputError(f"the class {record.kind} has changed since its h was stored ({error})") from error
    return h
