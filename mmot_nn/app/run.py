"""A whole run, for the command line and for `solve` alike."""

import math
import platform
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from importlib import metadata

import torch

from mmot_nn.app import devices
from mmot_nn.app.bound import find_bound
from mmot_nn.app.config import Config
from mmot_nn.app.cores import cores
from mmot_nn.app.progress import ProgressBar
from mmot_nn.app.run_folder import Record, RunFolder
from mmot_nn.app.trade import Trade
from mmot_nn.app.watch import Watcher, Watchers
from mmot_nn.errors import InputError, SolverError
from mmot_nn.results.folder import save
from mmot_nn.results.result import Bound, Provenance, Result
from mmot_nn.training.arithmetic import arithmetic
from mmot_nn.training.fit import Plan

_PACKAGES = ("mmot-nn", "torch", "pytorch-lightning", "hydra-core", "numpy", "scipy", "highspy")
_OURS = ("accelerator", "devices", "strategy", "max_steps", "logger", "enable_checkpointing")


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
        assert record.threads is not None
        stack.enter_context(arithmetic(record.threads))
        watcher = stack.enter_context(closing(_watcher(config, folder)))
        options = {key: value for key, value in config["trainer"].items() if key not in _OURS}
        del options["enable_progress_bar"]
        plan = Plan(
            devices=chosen,
            threads=record.threads,
            checkpoint_seconds=config["checkpoint_seconds"],
            options=options,
        )
        bounds: dict[str, Bound | None] = {"upper": None, "lower": None}
        for side in bounds if config["bound"] == "both" else [config["bound"]]:
            saving = folder is not None and config["trainer"]["enable_checkpointing"]
            checkpoint = folder.checkpoints / f"{side}.ckpt" if folder and saving else None
            bounds[side] = find_bound(config, trade, side, replace(plan, checkpoint=checkpoint), watcher)
        result = _result(record, trade, bounds["upper"], bounds["lower"])
        if folder is not None:
            save(result, folder.path)
    return result


def _completed(record: Record, trade: Trade, folder: RunFolder | None, share: int) -> Record:
    """The record with what is known once the input is read, which a resumed run must find unchanged."""
    threads = record.threads or record.config["threads"]
    now = replace(
        record,
        versions=_versions(),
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
    folder.write(now)
    return now


def _versions() -> dict[str, str]:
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
