"""What the last steps of training say about the worst-case model."""

import torch
from torch import Tensor

from mmot_nn.task.random import Random

_STEPS = 256
_PRICES = 2**19  # kept in all, at most


class Trace:
    """The loss, and a few paths drawn from dπ = β_γ′ dθ, for each of the latest steps.

    One batch's marginals are rough. Their errors are the gradients of the loss, so they average out over steps.
    """

    def __init__(self, steps: int) -> None:
        self._length = max(min(_STEPS, steps // 8), 1)
        self.state: dict[str, Tensor] = {}

    def record(self, step: int, loss: Tensor, z: Tensor, masses: Tensor, random: Random) -> None:
        """Note a step's loss, and draw from its paths z by their `masses` `[path]`."""
        dates, assets, size = z.shape
        if not self.state:
            count = min(max(_PRICES // (_STEPS * dates * assets), 8), 64)
            self.state = {
                "z": z.new_zeros(self._length, dates, assets, count),
                "mass": z.new_zeros(self._length),
                "loss": z.new_full((self._length,), torch.nan),
            }
        slot, count, running = step % self._length, self.state["z"].shape[-1], masses.cumsum(0)
        levels = (torch.arange(count, device=z.device) + random.uniform(1)) * (running[-1] / count)
        self.state["z"][slot] = z[..., torch.searchsorted(running, levels).clamp(max=size - 1)]
        self.state["mass"][slot], self.state["loss"][slot] = running[-1], loss.detach()

    def estimate(self) -> float:
        """The mean loss."""
        return float(self.state["loss"].double().nanmean())

    def model(self) -> tuple[Tensor, Tensor]:
        """Paths z, and weights `[path]` that add up to 1, in float64."""
        used = ~self.state["loss"].isnan()
        z, masses = self.state["z"][used].double(), self.state["mass"][used].double() + 1e-30
        weights = masses.repeat_interleave(z.shape[-1])
        return z.permute(1, 2, 0, 3).flatten(2), weights / weights.sum()
