"""One bound: train a hedge, audit it, and hold it against the reference LP."""

import time
from dataclasses import replace
from functools import partial

from mmot_nn.app.attempt import attempt
from mmot_nn.app.config import Config
from mmot_nn.app.trade import Trade
from mmot_nn.app.watch import Watcher
from mmot_nn.crosscheck import CrossCheck, cross_check
from mmot_nn.results.edges import support_notices
from mmot_nn.results.fit import measured_model
from mmot_nn.results.result import Bound, Model, Progress
from mmot_nn.task.task import Task
from mmot_nn.training.fit import Plan
from mmot_nn.training.module import HedgeModule
from mmot_nn.training.monitor import Reading

_UNTRADED = "The {} hedge does not trade between dates: training found none that trades and does better."
_INEXACT = "The LP works on a grid, so its solution does not meet this market exactly."


def find_bound(config: Config, trade: Trade, side: str, plan: Plan, watcher: Watcher) -> Bound:
    """The `side` "upper" or "lower", in money today."""
    started, market = time.perf_counter(), trade.market
    standardise = config["training"]["standardise"]
    pose = partial(Task, market, trade.function, upper=side == "upper", standardise=standardise)
    task = pose(martingale=config["martingale"])
    main = best = attempt(
        config,
        task,
        plan,
        begin=partial(watcher.begin, side),
        read=lambda reading: watcher.read(side, reading.step, _in_money(task, reading)),
        audit=partial(watcher.stage, side, "auditing"),
    )
    if config["training"]["try_without_trading"] and main.trading_may_not_pay():
        watcher.stage(side, "trying a hedge without trading")
        apart = plan.checkpoint and plan.checkpoint.with_stem(f"{side}-without-trading")
        other = attempt(config, pose(martingale=False), replace(plan, checkpoint=apart))
        best = (min if task.upper else max)(main, other, key=lambda tried: tried.certificate.hedge_price)
    certificate, module, monitor = best.certificate, main.module, main.monitor

    check = CrossCheck(None, "The LP was switched off.")
    if (lp := config["lp"])["enabled"]:
        watcher.stage(side, "solving the LP")
        budget = {"seconds": lp["seconds"], "memory_mb": lp["memory_mb"]}
        check = cross_check(market, trade.pays, upper=task.upper, martingale=task.martingale, **budget)
    if check.model_price is not None and check.paths is not None:
        certificate = best.auditor.confront(certificate, check.paths, check.model_price)

    discount, hedge, model = float(market.discounts[-1]), certificate.hedge, _model(module, check)
    untraded = [] if best is main else [_UNTRADED.format(side)]
    bound = Bound(
        hedge_price=discount * certificate.hedge_price,
        estimate=_today(best.module.task, best.module.trace.estimate()),
        lp_value=None if check.value is None else discount * check.value,
        lp_reason=check.reason,
        model_price=None if check.model_price is None else discount * check.model_price,
        model_reason=None if model.exact else check.reason or _INEXACT,
        hedge=hedge,
        model=model,
        audit=certificate.audit,
        history=tuple(_progress(task, reading) for reading in monitor.history),
        notices=(*support_notices(market, trade.function, hedge, model), *untraded),
        seconds=monitor.earlier_seconds + time.perf_counter() - started,
    )
    watcher.end(side, bound)
    return bound


def _model(module: HedgeModule, check: CrossCheck) -> Model:
    """The LP's model if it is exact, else the one recovered from training."""
    market, martingale = module.task.market, module.task.martingale
    if check.model_price is not None and check.paths is not None and check.weights is not None:
        return measured_model(market, check.paths, check.weights, exact=True, martingale=martingale)
    z, weights = module.trace.model()
    paths = module.task.support.prices(z.cpu())
    return measured_model(market, paths, weights.cpu(), exact=False, martingale=martingale)


def _today(task: Task, amount: float) -> float:
    """A price in standard units as money today."""
    return task.frame.money(amount) * float(task.market.discounts[-1])


def _in_money(task: Task, reading: Reading) -> dict[str, float]:
    figures = reading.figures | ({} if reading.glance is None else {"glanced_price": reading.glance})
    for name in figures.keys() & {"loss", "price", "glanced_price"}:
        figures[name] = _today(task, figures[name])
    for name in ("penalty", "shortfall"):
        figures[name] *= abs(task.frame.unit) * float(task.market.discounts[-1])
    return figures


def _progress(task: Task, reading: Reading) -> Progress:
    figures = _in_money(task, reading)
    return Progress(
        step=reading.step,
        estimate=figures["loss"],
        price=figures.get("glanced_price"),
        gamma=figures["gamma"],
    )
