"""What a run prices: from the configuration, or from the caller."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from mmot_nn.app.config import Config, compose, plain
from mmot_nn.app.parts import build
from mmot_nn.app.shipped import experiments
from mmot_nn.errors import InputError
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats, Market
from mmot_nn.markets.quotes import Quotes
from mmot_nn.payoffs.base import Payoff, PayoffFunction
from mmot_nn.payoffs.resolve import resolve
from mmot_nn.problem import read_problem
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task

Stated = PayoffFunction | Payoff | str


@dataclass(frozen=True, kw_only=True, eq=False)
class Trade:
    """A market, and a payoff that has been tried on it.

    Attributes:
        words: The payoff's formula, terms or name.
        inputs: The SHA-256 of each file that was read, by path.
    """

    market: Market
    function: PayoffFunction
    words: str
    desk_price: float | None
    inputs: dict[str, str]

    def pays(self, paths: Floats) -> Floats:
        """The payoff for NumPy: `[n, date, asset]` to `[n]`."""
        with torch.no_grad():
            return self.function(torch.tensor(paths, dtype=torch.float64)).numpy()

    def require_on(self, device: torch.device) -> None:
        """Refuse a payoff that works on the CPU only."""
        if device.type == "cpu":
            return
        try:
            self.function(torch.tensor(self.market.support[None, ..., 1], device=device))
        except (RuntimeError, TypeError) as error:
            raise InputError(
                f"The payoff fails on paths that are on {device}: {error} Move its own tensors with .to(x)."
            ) from error

    def fingerprint(self) -> str:
        """A digest of the market's numbers and of what the payoff pays on fixed paths, blind to rounding."""
        market, task = self.market, Task(self.market, self.function, upper=True, martingale=False)
        paths = task.support.prices(task.draws.mixed(256, Random(0, dtype=torch.float64))).numpy()
        arrays = [market.forwards, market.carry, market.discounts, market.support, paths, self.pays(paths)]
        if isinstance(market, Quotes):
            arrays += [market.instruments.strike, market.instruments.bid, market.instruments.ask]
        digest = hashlib.sha256()
        for array in map(np.nan_to_num, arrays):
            size = float(np.abs(array).max(initial=1e-30))
            digest.update(f"{size:.6e}".encode() + np.rint(array / size * 1e6).astype(np.int64).tobytes())
        return digest.hexdigest()


def given_trade(config: Config, market: Market, payoff: Stated) -> Trade:
    """The caller's own market and payoff."""
    if not isinstance(market, Market):
        raise InputError(f"The market must come from Marginals or read_quotes, not be {market!r:.60}.")
    return _trade(config, market, payoff)


def configured_trade(config: Config) -> Trade:
    """The problem file's market and payoff, or else those of the groups `market` and `payoff`."""
    market = config["market"]
    if config["problem"] is None:
        stated = market.get("files") is not None or not market["_target_"].endswith("read_quotes")
        if not stated or "payoff" not in config:
            raise InputError(
                f"There is no {'payoff' if stated else 'market'} to price. Give problem=FILE, or "
                f"experiment=NAME ({', '.join(experiments())}), or market.files=[FILE] with payoff=NAME."
            )
        return _trade(config, build(config, "market"), build(config, "payoff"))
    if "payoff" in config or market != plain(compose([]))["market"]:
        raise InputError(
            "problem= states the market and the payoff, so experiment=, market and payoff settings cannot go "
            "with it. Change them in the problem file."
        )
    problem = read_problem(config["problem"])
    return _trade(config, problem.market, problem.payoff, problem.desk_price, (problem.source,))


def _trade(
    config: Config,
    market: Market,
    payoff: Stated,
    desk_price: float | None = None,
    files: tuple[Path, ...] = (),
) -> Trade:
    if config["martingale"] and isinstance(market, Marginals):
        market.require_martingale()
    function = resolve(payoff, market)
    inputs = {}
    for file in (*files, *market.sources):
        if file.is_file():  # a market may outlive its files
            with file.open("rb") as content:
                inputs[str(file.absolute())] = hashlib.file_digest(content, "sha256").hexdigest()
    return Trade(market=market, function=function, words=_words(payoff), desk_price=desk_price, inputs=inputs)


def _words(payoff: Stated) -> str:
    if isinstance(payoff, str | Payoff):
        return str(payoff)
    name = getattr(payoff, "__name__", type(payoff).__name__)
    return "a Python function" if name == "<lambda>" else f"the Python function {name}"
