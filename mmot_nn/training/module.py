"""The penalised dual problem, as a LightningModule."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor

from mmot_nn.hedges.strategy import Strategy
from mmot_nn.search.landscape import Landscape
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task
from mmot_nn.training.penalties import Penalty
from mmot_nn.training.samplers import Sampler
from mmot_nn.training.schedules import Schedule
from mmot_nn.training.trace import Trace


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to train.

    Attributes:
        optimizer: Makes one from parameters.
        solve_cash: Whether each step sets the cash to its best value. Without it, φ has to learn the cash.
    """

    steps: int
    penalty: Penalty
    gamma: Schedule
    batch_size: Schedule
    learning_rate: Schedule
    optimizer: Callable[[Iterable[Tensor]], torch.optim.Optimizer]
    solve_cash: bool = True


class HedgeModule(LightningModule):
    """Minimise price(φ) + cash + E_θ β_γ(c − H − cash) over the strategy H.

    A step's batch depends on the seed, the rank, the step and the sampler's state alone.

    Attributes:
        latest: The last step's figures in standard units, left on the device until somebody reads them.
    """

    def __init__(self, task: Task, strategy: Strategy, sampler: Sampler, recipe: Recipe, seed: int) -> None:
        super().__init__()
        self.task, self.strategy, self.sampler, self.recipe, self.seed = task, strategy, sampler, recipe, seed
        self.landscape, self.trace = Landscape(task, strategy), Trace(recipe.steps)
        self.latest: dict[str, Tensor | float] = {}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.recipe.optimizer(self.strategy.parameters())

    def on_train_batch_start(self, batch: object, batch_idx: int) -> None:
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = self.recipe.learning_rate(self.global_step, self.recipe.steps)

    def training_step(self, batch: object, batch_idx: int) -> Tensor:
        return self.loss(self.global_step)

    def loss(self, step: int) -> Tensor:
        """The objective on this step's batch."""
        recipe, random = self.recipe, Random(self.seed, self.global_rank, step, device=self.device)
        gamma, size = recipe.gamma(step, recipe.steps), round(recipe.batch_size(step, recipe.steps))
        z, theta = self.sampler(max(size // self._ranks, 1), self.landscape, gamma, random)

        price = self.strategy.static.price(random)
        shortfall = self.task.payoff(z) - self.strategy(z)
        cash = self._cash(shortfall.detach(), theta, gamma)
        penalty = theta @ recipe.penalty(shortfall - cash, gamma)
        loss = price + cash + penalty

        uncovered = shortfall.detach() - cash
        self.trace.record(step, loss, z, theta * recipe.penalty.density(uncovered, gamma), random)
        self.latest = {
            "loss": loss.detach(),
            "price": price.detach() + cash,
            "penalty": penalty.detach(),
            "shortfall": uncovered.max(),
            "gamma": gamma,
            "batch_size": size,
        }
        return loss

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["ranks"] = self._states()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        own = move_data_to_device(checkpoint["ranks"][self.global_rank], self.trainer.strategy.root_device)
        self.sampler.state, self.trace.state = own["sampler"], own["trace"]

    def on_fit_end(self) -> None:
        if self._ranks > 1:
            traces = [state["trace"] for state in self._states()]
            self.trace.state = {name: torch.cat([trace[name] for trace in traces]) for name in traces[0]}

    def _states(self) -> list[dict[str, dict[str, Tensor]]]:
        """What differs from rank to rank, and so cannot be a buffer, for all ranks."""
        own = {"sampler": self.sampler.state, "trace": self.trace.state}
        states = [move_data_to_device(own, torch.device("cpu"))] * self._ranks
        if self._ranks > 1:
            torch.distributed.all_gather_object(states, states[0])
        return states

    @property
    def _ranks(self) -> int:
        return self._trainer.world_size if self._trainer else 1

    def _cash(self, shortfall: Tensor, theta: Tensor, gamma: float) -> Tensor:
        """The best cash for the paths of all ranks. Given that, the loss is a plain mean over ranks."""
        if not self.recipe.solve_cash:
            return shortfall.new_zeros(())
        if self._ranks > 1:
            gathered = self.trainer.strategy.all_gather(torch.stack([shortfall, theta / self._ranks]))
            shortfall, theta = gathered.transpose(0, 1).flatten(1)
        return self.recipe.penalty.best_cash(shortfall, theta, gamma)
