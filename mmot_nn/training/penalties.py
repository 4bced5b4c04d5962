"""The penalty β_γ(s) = β(γs) / γ on a shortfall s."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor


class Penalty(ABC):
    """A convex, rising β. A new one needs only `beta`."""

    @abstractmethod
    def beta(self, shortfall: Tensor) -> Tensor:
        """β, for each entry."""

    def __call__(self, shortfall: Tensor, gamma: float) -> Tensor:
        """β_γ."""
        return self.beta(gamma * shortfall) / gamma

    def density(self, shortfall: Tensor, gamma: float) -> Tensor:
        """β_γ′, which is the worst-case model's density against θ."""
        with torch.enable_grad():
            scaled = (gamma * shortfall).detach().requires_grad_()
            return torch.autograd.grad(self.beta(scaled).sum(), scaled)[0]

    def best_cash(self, shortfall: Tensor, weights: Tensor, gamma: float) -> Tensor:
        """The m that minimises m + E β_γ(s − m), where the density has mean 1, by repeated division."""
        top, ladder = shortfall.max(), torch.linspace(0, 1, 17, device=shortfall.device)[:, None]
        low, width = torch.full_like(top, -4.0), 28.0
        for _ in range(4):
            depths = torch.sinh(low + width * ladder) / gamma
            light = self.density(shortfall - top + depths, gamma) @ weights < 1
            width /= 16
            low = low + width * (light.sum() - 1).clamp(0, 15)
        return top - torch.sinh(low + width / 2) / gamma


class Quadratic(Penalty):
    """β(s) = max(s, 0)²."""

    def beta(self, shortfall: Tensor) -> Tensor:
        return shortfall.relu() ** 2

    def density(self, shortfall: Tensor, gamma: float) -> Tensor:
        return 2 * gamma * shortfall.relu()


class Exponential(Penalty):
    """β(s) = exp(s − 1). With the best cash the loss is price + log E exp(γs) / γ."""

    def beta(self, shortfall: Tensor) -> Tensor:
        capped = shortfall.clamp(-60, 30)  # beyond these it is flat, and straight: no overflow, no denormals
        return (capped - 1).exp() * (1 + (shortfall - 30).relu())

    def density(self, shortfall: Tensor, gamma: float) -> Tensor:
        return ((gamma * shortfall).clamp(-60, 30) - 1).exp()

    def best_cash(self, shortfall: Tensor, weights: Tensor, gamma: float) -> Tensor:
        return (torch.logsumexp(gamma * shortfall + weights.log(), 0) - 1) / gamma
