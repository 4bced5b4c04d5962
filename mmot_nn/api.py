"""`solve`: the Python way into a run."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmot_nn.app import checks
from mmot_nn.app.config import compose, plain, protect
from mmot_nn.app.loading import load_solver
from mmot_nn.app.run_folder import Record, RunFolder
from mmot_nn.errors import InputError

if TYPE_CHECKING:
    from mmot_nn.app.trade import Stated
    from mmot_nn.markets.market import Market
    from mmot_nn.results.result import Result

load_solver()


def solve(
    market: Market,
    payoff: Stated,
    *,
    bound: str = "both",
    martingale: bool = True,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    overrides: Sequence[str] = (),
) -> Result:
    """The highest and lowest price of a payoff over all martingales that fit a market, with their hedges.

    The upper bound is the least price of H(x) = Σ φ[t, i](x[t, i]) + Σ h[t](x[1..t]) · (x[t+1] − x[t]) with
    H ≥ payoff on every path of the support. The lower bound mirrors it.

    Args:
        market: `Marginals`, or what `read_quotes` gives.
        payoff: A function from paths `[..., date, asset]` to `[...]`, a library payoff, or a formula.
        bound: "both", "upper" or "lower".
        martingale: `False` forbids trading between dates, which gives the optimal transport bounds.
        seed: The same seed gives the same answer.
        out: The run folder. Without it nothing is written. If interrupted, the same call goes on there.
        overrides: As on the command line, such as `["effort=2", "lp.enabled=false"]`. They come last.

    Raises:
        InputError: The market, the payoff or a setting cannot be used, or `out` holds another run.
        RuntimeError: Training diverged, so there is no bound.
    """
    from mmot_nn.app.run import run
    from mmot_nn.app.trade import given_trade

    listed: list[Any] = list(overrides) if isinstance(overrides, list | tuple) else [overrides]
    if not all(isinstance(override, str) for override in listed):
        raise InputError(f'overrides: {overrides!r} is not a list of texts such as "effort=2".')
    for override in listed:
        if re.match(r"\+*(problem|market|payoff)\b", override):
            raise InputError(f"overrides: solve is given its market and payoff, so {override} has no use.")
    bound = checks.choice("bound", bound, ("both", "upper", "lower"))
    own = [f"bound={bound}", f"martingale={martingale}", f"seed={seed}"]
    composed = compose([*own, *map(protect, listed)])
    config = {key: value for key, value in plain(composed).items() if key not in ("market", "payoff")}
    if any(override.startswith("hydra.run.dir=") for override in listed):
        out = out or composed.hydra.run.dir
    out = out or config["resume"]
    folder = None if out is None else RunFolder(Path(out).expanduser())
    if folder is not None and config["resume"] is not None:
        folder.read()
    call = f"bound={bound!r}, martingale={martingale}, seed={seed}, overrides={listed}"
    record = Record(
        config=config, overrides=listed, command=f"mmot_nn.solve(market, payoff, {call})", from_python=True
    )
    with nullcontext(record) if folder is None else folder.claimed(record) as record:
        return run(record, partial(given_trade, market=market, payoff=payoff), folder)
