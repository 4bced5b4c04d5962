"""SOAP (Vyas and others, 2024): Adam in the eigenbasis of each matrix's gradient covariances.

A hedge's parameters nearly cancel one another along many directions, which Adam alone follows slowly.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from mmot_nn.errors import require_above

_LARGEST = 300  # a longer side keeps its own axes: its eigenvectors would cost more than they gain


class Soap(torch.optim.Optimizer):
    """Treats each parameter as a matrix, or as a batch of matrices in its last two axes.

    Args:
        params, lr, betas: As for Adam.
        refresh: Steps between two updates of the eigenbases.
        damping: The share of a matrix's mean gradient size that is added to each entry's. It keeps directions
            that the batch says little about from moving at full speed.
    """

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float = 0.01,
        betas: tuple[float, float] = (0.9, 0.95),
        refresh: int = 20,
        damping: float = 0.3,
    ) -> None:
        require_above(0, refresh=refresh)
        super().__init__(params, {"lr": lr, "betas": tuple(betas), "refresh": refresh, "damping": damping})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    gradient = torch.atleast_2d(parameter.grad)
                    direction = _direction(gradient, self.state[parameter], group)
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> Tensor:
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        for side, size in zip(("left", "right"), gradient.shape[-2:], strict=True):
            if 1 < size <= _LARGEST:
                axes = torch.eye(size, device=gradient.device).expand(*gradient.shape[:-2], -1, -1)
                state.update({side: axes.clone(), f"{side}_covariance": torch.zeros_like(axes)})
    first, second = group["betas"]
    count = state["count"] = state["count"] + 1
    state["mean"].lerp_(gradient, 1 - first)
    both = torch.stack([gradient, state["mean"]])
    if "left" in state:
        state["left_covariance"].lerp_(gradient @ gradient.mT, 1 - second)
        both = state["left"].mT @ both
    if "right" in state:
        state["right_covariance"].lerp_(gradient.mT @ gradient, 1 - second)
        both = both @ state["right"]
    size = state["square"].lerp_(both[0] ** 2, 1 - second).sqrt()
    size = size.add_(size.mean((-2, -1), keepdim=True), alpha=group["damping"]).add_(1e-7)
    direction = both[1] / size * ((1 - second**count) ** 0.5 / (1 - first**count))
    direction = state["left"] @ direction if "left" in state else direction
    direction = direction @ state["right"].mT if "right" in state else direction
    if count % group["refresh"] == 0:
        _refresh(state)
    return direction


def _refresh(state: dict[str, Any]) -> None:
    """Take new eigenbases, and carry the mean squares over to them."""
    for side in ("left", "right"):
        if side in state:
            covariance = state[f"{side}_covariance"].double().nan_to_num(0, 0, 0)
            covariance = covariance / (covariance.amax((-2, -1), keepdim=True) + 1e-60)
            ridge = torch.linspace(1e-9, 2e-9, covariance.shape[-1], device=covariance.device).diag()
            basis = torch.linalg.eigh(covariance + ridge).eigenvectors.to(state[side].dtype).contiguous()
            overlap = (basis.mT @ state[side]) ** 2
            state["square"] = overlap @ state["square"] if side == "left" else state["square"] @ overlap.mT
            state[side] = basis
