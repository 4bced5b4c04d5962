"""The shortfall as a function of the path."""

import torch
from torch import Tensor

from mmot_nn.hedges.strategy import Strategy
from mmot_nn.task.task import Task


class Landscape:
    """s(z) = payoff(z) − H(z), for z in the support. `evaluations` counts the paths that it has seen."""

    def __init__(self, task: Task, strategy: Strategy, evaluations: int = 0) -> None:
        self.task, self.strategy, self.evaluations = task, strategy, evaluations

    @torch.no_grad()
    def __call__(self, z: Tensor) -> Tensor:
        self.evaluations += z.shape[-1]
        return self.task.payoff(z) - self.strategy(z)

    @torch.no_grad()
    def snapshot(self) -> "Landscape":
        """A quicker copy, good until the strategy next changes."""
        return Landscape(self.task, Strategy(self.strategy.static.snapshot(), self.strategy.dynamic))

    def with_slopes(self, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The shortfall, the payoff's gradient (0 where it has no finite one) and the gradient of −H."""
        self.evaluations += z.shape[-1]
        with torch.enable_grad():
            paid, hedged = z.detach().requires_grad_(), z.detach().requires_grad_()
            shortfall = self.task.payoff(paid) - self.strategy(hedged)
            payoff, hedge = torch.autograd.grad(shortfall.sum(), (paid, hedged), materialize_grads=True)
        return shortfall.detach(), payoff.nan_to_num(0, 0, 0), hedge

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """The shortfall and its gradient."""
        shortfall, payoff, hedge = self.with_slopes(z)
        return shortfall, payoff + hedge
