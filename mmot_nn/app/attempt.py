"""Train one hedge and audit it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch

from mmot_nn.app.config import Config
from mmot_nn.app.parts import hedge_module
from mmot_nn.audit.auditor import Auditor, Certificate
from mmot_nn.errors import SolverError
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task
from mmot_nn.training.fit import Plan, fit
from mmot_nn.training.module import HedgeModule
from mmot_nn.training.monitor import EarlyStop, Monitor, Reading

_ABSURD = 100  # times the payoff's whole range: how far beyond it a hedge's cost shows divergence
_NOISE = 1e-4  # of the payoff's size: a difference between two hedges that is not worth a second audit
_LOOSE = 5e-3  # likewise: a gap between a hedge's cost and the estimate which shows that h is in trouble


@dataclass(frozen=True)
class Attempt:
    """A trained module, how its training went, and its audited hedge."""

    module: HedgeModule
    monitor: Monitor
    auditor: Auditor
    certificate: Certificate

    def trading_may_not_pay(self) -> bool:
        """Whether a hedge without h might be cheaper: h has errors, and they can outweigh a small gain.

        Such a hedge costs at least the payoff's mean over the recovered model with its dates shuffled apart.
        """
        task, cost = self.module.task, self.certificate.cost
        if not task.trading or self.certificate.strategy.dynamic is None:
            return False
        if task.markov or task.shape[0] == 2:
            return cost - self.module.trace.estimate() > _LOOSE * task.size
        z, weights = self.module.trace.model()
        random = Random(0, device=z.device, dtype=z.dtype)
        picks = torch.searchsorted(weights.cumsum(0), random.uniform(len(z), 1, 2**14)).clamp(
            max=len(weights) - 1
        )
        with torch.no_grad():
            shuffled = task.payoff(task.support.project(z.gather(-1, picks.expand(-1, z.shape[1], -1))))
        return float(shuffled.mean()) < cost + _LOOSE * task.size


def attempt(
    config: Config,
    task: Task,
    plan: Plan,
    begin: Callable[[int], None] = lambda steps: None,
    read: Callable[[Reading], None] = lambda reading: None,
    audit: Callable[[], None] = lambda: None,
) -> Attempt:
    """Train and audit. The callables hear of the steps to come, each reading and the audit."""
    module, settings = hedge_module(config, task), config["audit"]
    auditor = Auditor(
        task,
        seed=config["seed"],
        effort=settings["effort"],
        rounds=settings["rounds"],
        device=plan.devices[0],
    )
    begin(module.recipe.steps)
    plan = replace(plan, glances=settings["glances"], early_stop=_early_stop(config, task))
    monitor = fit(module, auditor, plan, read)
    audit()
    certificate = _certify(module, auditor, monitor)
    _require_sane(certificate)
    return Attempt(module, monitor, auditor, certificate)


def _early_stop(config: Config, task: Task) -> EarlyStop | None:
    stop = config["early_stop"]
    if not stop["enabled"]:
        return None
    return EarlyStop(stop["patience"], stop["tolerance"] * task.size, stop["gap"] * task.size)


def _certify(module: HedgeModule, auditor: Auditor, monitor: Monitor) -> Certificate:
    """Audit the last weights, and those of the best glance too if they might be cheaper."""
    strategy, remembered = module.strategy, module.sampler.remembered()
    last = auditor.certify(strategy, remembered)
    rival = min(monitor.costs, default=last.cost) + _NOISE * module.task.size
    if last.cost <= rival or auditor.glance(strategy, remembered)[0] <= rival:  # a glance finds less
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
