"""One bound: train a hedge, audit it, and hold it against the reference LP."""

import time
from dataclasses import replace

import torch

from mmot_nn.app.config import Config
from mmot_nn.app.parts import hedge_module
from mmot_nn.app.trade import Trade
from mmot_nn.app.watch import Watcher
from mmot_nn.audit.auditor import Auditor, Certificate
from mmot_nn.crosscheck import CrossCheck, cross_check
from mmot_nn.errors import SolverError
from mmot_nn.results.edges import support_notices
from mmot_nn.results.fit import measured_model
from mmot_nn.results.result import Bound, Model, Progress
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task
from mmot_nn.training.fit import Plan, fit
from mmot_nn.training.module import HedgeModule
from mmot_nn.training.monitor import EarlyStop, Monitor, Reading

_ABSURD = 100  # times the payoff's whole range: how far beyond it a hedge's cost shows divergence
_NOISE = 1e-4  # of the payoff's size: a difference between two hedges that is not worth a second audit
_INEXACT = "The LP works on a grid, so its solution does not meet this market exactly."


def find_bound(config: Config, trade: Trade, side: str, plan: Plan, watcher: Watcher) -> Bound:
    """The `side` "upper" or "lower", in money today."""
    started, market = time.perf_counter(), trade.market
    task = Task(
        market,
        trade.function,
        upper=side == "upper",
        martingale=config["martingale"],
        standardise=config["training"]["standardise"],
    )
    module, audit = hedge_module(config, task), config["audit"]
    auditor = Auditor(
        task, seed=config["seed"], effort=audit["effort"], rounds=audit["rounds"], device=plan.devices[0]
    )

    watcher.begin(side, module.recipe.steps)
    plan = replace(plan, glances=audit["glances"], early_stop=_early_stop(config, task))
    monitor = fit(module, auditor, plan, lambda read: watcher.read(side, read.step, _in_money(task, read)))

    watcher.stage(side, "auditing")
    certificate = _certify(module, auditor, monitor)
    _require_sane(certificate)

    check = CrossCheck(None, "The LP was switched off.")
    if (lp := config["lp"])["enabled"]:
        watcher.stage(side, "solving the LP")
        budget = {"seconds": lp["seconds"], "memory_mb": lp["memory_mb"]}
        check = cross_check(market, trade.pays, upper=task.upper, martingale=task.martingale, **budget)
    if check.model_price is not None and check.paths is not None:
        certificate = auditor.confront(certificate, check.paths, check.model_price)

    discount, hedge, model = float(market.discounts[-1]), certificate.hedge, _model(module, check)
    bound = Bound(
        hedge_price=_today(task, certificate.cost),
        estimate=_today(task, module.trace.estimate()),
        lp_value=None if check.value is None else discount * check.value,
        lp_reason=check.reason,
        model_price=None if check.model_price is None else discount * check.model_price,
        model_reason=None if model.exact else check.reason or _INEXACT,
        hedge=hedge,
        model=model,
        audit=certificate.audit,
        history=tuple(_progress(task, reading) for reading in monitor.history),
        notices=support_notices(market, trade.function, hedge, model),
        seconds=monitor.earlier_seconds + time.perf_counter() - started,
    )
    watcher.end(side, bound)
    return bound


def _early_stop(config: Config, task: Task) -> EarlyStop | None:
    stop = config["early_stop"]
    if not stop["enabled"]:
        return None
    return EarlyStop(stop["patience"], stop["tolerance"] * task.size, stop["gap"] * task.size)


def _certify(module: HedgeModule, auditor: Auditor, monitor: Monitor) -> Certificate:
    """Audit the last weights, and those of the best glance too if they might be cheaper."""
    strategy, remembered = module.strategy, module.sampler.remembered()
    last = auditor.certify(strategy, remembered)
    if not monitor.best or last.cost <= min(monitor.costs) + _NOISE * module.task.size:
        return last
    strategy.load_state_dict(monitor.best)
    return min(last, auditor.certify(strategy, remembered), key=lambda certificate: certificate.cost)


def _require_sane(certificate: Certificate) -> None:
    """Refuse a hedge that costs vastly more than cash would, or vastly less than the payoff ever pays."""
    task = certificate.task
    with torch.no_grad():
        paid = task.payoff(task.draws.mixed(4096, Random(0, dtype=torch.float64)))
    reach = _ABSURD * max(float(paid.max() - paid.min()), task.size, 1.0)
    if not float(paid.min()) - reach <= certificate.cost <= float(paid.max()) + reach:
        raise SolverError(
            "Training diverged: the hedge's cost is out of all proportion to the payoff, "
            "so there is no bound. Try a lower learning rate."
        )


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
