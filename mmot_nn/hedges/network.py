"""φ as the paper has it: a network for each asset and date."""

from torch import Tensor

from mmot_nn.hedges.layers import perceptrons
from mmot_nn.hedges.static import Curves
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task


class Network(Curves):
    """ReLU networks, priced in training by Monte Carlo on `draws` draws, and exactly afterwards."""

    def __init__(self, task: Task, width: int = 32, layers: int = 4, draws: int = 512) -> None:
        super().__init__(task)
        self._laws, self._draws = task.draws, draws
        self.networks = perceptrons(task.shape[0] * task.shape[1], 1, width, layers)

    def curves(self, z: Tensor) -> Tensor:
        return self.networks(z.flatten(0, 1)[:, None]).view_as(z)

    def price(self, random: Random | None = None) -> Tensor:
        if random is None:
            return super().price()
        return self.curves(self._laws.product(self._draws, random)).mean(-1).sum()
