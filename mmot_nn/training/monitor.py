"""Follow training: read its figures, glance at the hedge's cost, and stop when nothing is left to gain."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, cast

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor

from mmot_nn.audit.auditor import Auditor
from mmot_nn.errors import SolverError
from mmot_nn.training.module import HedgeModule

_HISTORY = 200  # readings kept, beside the glances


@dataclass(frozen=True)
class Reading:
    """Training after `step` steps, in standard units: `HedgeModule.latest`, and any glance's cost."""

    step: int
    figures: dict[str, float]
    glance: float | None


@dataclass(frozen=True)
class EarlyStop:
    """Stop once glances bring no gain and the hedge's cost has met the estimate.

    A flat cost alone is not enough, as most of the gain comes when γ is large. Sizes are in standard units.
    """

    patience: int
    tolerance: float
    gap: float

    def reached(self, costs: list[float], estimate: float) -> bool:
        earlier, recent = costs[: -self.patience], costs[-self.patience :]
        flat = bool(earlier) and min(recent) > min(earlier) - self.tolerance
        return flat and abs(costs[-1] - estimate) <= self.gap


class Monitor(Callback):
    """Takes a reading every `trainer.log_every_n_steps` steps, and evenly spaced glances, on rank 0.

    Attributes:
        history: Some of the readings, evenly spaced, and all that have a glance.
        best: The weights at the cheapest glance.
        stopped: Whether training has stopped early.
        earlier_seconds: The time spent before the checkpoint that training went on from.
    """

    def __init__(
        self, auditor: Auditor, glances: int, early_stop: EarlyStop | None, watch: Callable[[Reading], None]
    ) -> None:
        self.auditor, self.glances, self.early_stop, self.watch = auditor, glances, early_stop, watch
        self.history: list[Reading] = []
        self.best: dict[str, Tensor] = {}
        self.stopped, self.earlier_seconds, self._started = False, 0.0, time.perf_counter()

    @property
    def costs(self) -> list[float]:
        """What each glance found."""
        return [reading.glance for reading in self.history if reading.glance is not None]

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.should_stop = self.stopped

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        module, step, every = cast(HedgeModule, pl_module), trainer.global_step, trainer.log_every_n_steps  # type: ignore[attr-defined]
        steps = module.recipe.steps
        glancing = step < steps and step % max(math.ceil(steps / max(self.glances, 1)), 25) == 0
        if trainer.is_global_zero and (glancing or step % every == 0 or step in (1, steps)):
            reading = Reading(step, _figures(module, step), self._glance(module) if glancing else None)
            if glancing or step in (1, steps) or step % (every * math.ceil(steps / every / _HISTORY)) == 0:
                self.history.append(reading)
            self.watch(reading)
        if glancing and self.early_stop is not None:
            reached = trainer.is_global_zero and self.early_stop.reached(self.costs, module.trace.estimate())
            trainer.should_stop = self.stopped = trainer.strategy.broadcast(reached)

    def _glance(self, module: HedgeModule) -> float:
        cost, worst = self.auditor.glance(module.strategy, module.sampler.remembered(), module.global_step)
        module.sampler.remember(worst.to(module.device, torch.float32))
        if cost < min(self.costs, default=math.inf):
            self.best = {name: weights.clone() for name, weights in module.strategy.state_dict().items()}
        return cost

    def state_dict(self) -> dict[str, Any]:
        return {
            "history": list(map(asdict, self.history)),
            "best": self.best,
            "stopped": self.stopped,
            "seconds": self.earlier_seconds + time.perf_counter() - self._started,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history = [Reading(**reading) for reading in state_dict["history"]]
        self.best, self.stopped = state_dict["best"], state_dict["stopped"]
        self.earlier_seconds = state_dict["seconds"]


def _figures(module: HedgeModule, step: int) -> dict[str, float]:
    figures = {name: float(value) for name, value in module.latest.items()}
    if not math.isfinite(figures["loss"]):
        raise SolverError(
            f"Training diverged: the loss is {figures['loss']} at step {step}, so there is no bound. "
            "Try a lower learning rate, and check that the payoff is finite on the whole support."
        )
    return figures | {"learning_rate": module.recipe.learning_rate(step - 1, module.recipe.steps)}
