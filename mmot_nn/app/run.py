"""A whole run, for the command line and for `solve` alike."""

import math
import platform
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import torch

from mmot_nn.app import devices, finished
from mmot_nn.app.bound import find_bound
from mmot_nn.app.config import Config
from mmot_nn.app.cores import cores
from mmot_nn.app.parts import maker
from mmot_nn.app.progress import ProgressBar
from mmot_nn.app.run_folder import Record, RunFolder
from mmot_nn.app.trade import Trade
from mmot_nn.app.watch import Watcher, Watchers
from mmot_nn.errors import InputError, SolverError
from mmot_nn.results.folder import save
from mmot_nn.results.pictures import pictures
from mmot_nn.results.result import Bound, Provenance, Result
from mmot_nn.training.arithmetic import arithmetic
from mmot_nn.training.fit import Plan

_PACKAGES = ("mmot-nn", "torch", "pytorch-lightning", "hydra-core", "numpy", "scipy", "highspy")
_OURS = (
    "accelerator",
    "devices",
    "strategy",
    "max_steps",
    "logger",
    "enable_checkpointing",
    "enable_progress_bar",
)


def run(
    record: Record, state: Callable[[Config], Trade], folder: RunFolder | None, share: int | None = None
) -> Result:
    """Find the bounds that `record` asks for.

    Args:
        state: Gives the market and the payoff.
        folder: Claimed by the caller. The run goes on from what it holds. Without one nothing is written.
        share: In a sweep, the cores that this job may use. Its GPUs are then leased.
    """
    config = record.config
    with ExitStack() as stack:
        chosen = stack.enter_context(devices.devices(config["trainer"], shared=share is not None))
        share = min(share or cores(), torch.get_num_threads() * len(chosen)) // len(chosen)
        with arithmetic(1):
            trade = state(config)
            record = _completed(record, trade, folder, share)
            trade.require_on(chosen[0])
        assert record.threads is not None
        stack.enter_context(arithmetic(record.threads))
        watcher = stack.enter_context(closing(_watcher(config, folder)))
        plan = Plan(
            devices=chosen,
            threads=record.threads,
            checkpoint_seconds=config["checkpoint_seconds"],
            options={key: value for key, value in config["trainer"].items() if key not in _OURS},
        )
        saves = folder.checkpoints if folder and config["trainer"]["enable_checkpointing"] else None
        sides = ["upper", "lower"] if config["bound"] == "both" else [config["bound"]]
        bounds = {side: _bound(config, trade, side, plan, watcher, saves) for side in sides}
        result = _result(record, trade, bounds.get("upper"), bounds.get("lower"))
        if folder is not None:
            drawn = pictures(result)
            watcher.conclude(result, drawn)
            save(result, folder.path, drawn)
            for side in sides:
                finished.discard(folder.checkpoints / side)
    return result


def _bound(
    config: Config, trade: Trade, side: str, plan: Plan, watcher: Watcher, saves: Path | None
) -> Bound:
    """One side, going on from what the folder `saves` holds of it."""
    if saves is None:
        return find_bound(config, trade, side, plan, watcher)
    maker(config, "dynamic")  # imports h's class, which a kept hedge names
    if (bound := finished.kept(saves / side)) is None:
        bound = find_bound(config, trade, side, replace(plan, checkpoint=saves / f"{side}.ckpt"), watcher)
        finished.keep(bound, trade.market, saves / side)
    return bound


def _completed(record: Record, trade: Trade, folder: RunFolder | None, share: int) -> Record:
    """The record with what is known once the input is read, which a resumed run must find unchanged."""
    threads = record.threads or record.config["threads"]
    now = replace(
        record,
        versions=package_versions(),
        inputs=trade.inputs,
        fingerprint=trade.fingerprint() if folder else None,
        threads=threads or devices.threads(math.prod(trade.market.shape), share),
    )
    if folder is None:
        return now
    if folder.begun:
        changed = [file for file, digest in record.inputs.items() if now.inputs.get(file, digest) != digest]
        if changed or now.fingerprint != record.fingerprint:
            raise InputError(
                f"{' and '.join(changed) or 'The market or the payoff'} changed since the run in "
                f"{folder.path} began, so it cannot go on. Restore the input, or choose another folder."
            )
        if others := [name for name, version in record.versions.items() if now.versions.get(name) != version]:
            warnings.warn(
                f"The run began with another version of {', '.join(others)}, so its answer may not repeat.",
                stacklevel=1,
            )
    folder.write(now)
    return now


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


def _watcher(config: Config, folder: RunFolder | None) -> Watcher:
    watchers: list[Watcher] = [ProgressBar()] if config["trainer"]["enable_progress_bar"] else []
    if folder is not None and config["trainer"]["logger"]:
        from mmot_nn.app.board import Board

        watchers.append(Board(folder.tensorboard))
    return Watchers(watchers)


def _result(record: Record, trade: Trade, upper: Bound | None, lower: Bound | None) -> Result:
    if upper is not None and lower is not None:
        beyond_the_box = (upper.audit.tail_cost or 0) + (lower.audit.tail_cost or 0)
        if lower.hedge_price > upper.hedge_price + beyond_the_box:
            raise SolverError(
                "The lower hedge is worth more than the upper one, so neither is given as a bound. "
                "The market allows an arbitrage, or an audit missed a shortfall: try audit.effort=10."
            )
    config = record.config
    return Result(
        upper=upper,
        lower=lower,
        market=trade.market,
        payoff=trade.words,
        martingale=config["martingale"],
        desk_price=trade.desk_price,
        provenance=Provenance(
            command=record.command,
            config=config,
            seed=config["seed"],
            versions=record.versions,
            inputs=record.inputs,
        ),
    )
