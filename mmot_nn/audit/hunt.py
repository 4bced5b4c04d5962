"""One round of the search for a strategy's worst shortfall."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from mmot_nn.audit.polish import dilate, scan
from mmot_nn.errors import SolverError
from mmot_nn.search.climb import climb, tie
from mmot_nn.search.landscape import Landscape
from mmot_nn.task.random import Random
from mmot_nn.tune import P

_CHUNK = 2**14


class Found(NamedTuple):
    """Paths z and their shortfalls, worst first."""

    z: Tensor
    shortfall: Tensor

    @classmethod
    def among(cls, landscape: Landscape, *paths: Tensor, keep: int | None = None) -> Self:
        """Rank the given paths."""
        z = torch.cat(paths, -1)
        shortfall = torch.cat([landscape(part) for part in z.split(_CHUNK, -1)])
        if not shortfall.isfinite().all():
            raise SolverError(
                "The hedge or the payoff is NaN or infinite on some path, so there is no bound."
            )
        order = shortfall.argsort(descending=True, stable=True)[:keep]
        return cls(z[..., order], shortfall[order])

    @property
    def worst(self) -> float:
        return float(self.shortfall[0])


def explore(landscape: Landscape, known: Found, size: int, steps: int, random: Random) -> Found:
    """Let `size` paths climb as the temperature falls: a quarter of them known ones, the others fresh.

    Half of the fresh ones are tied at first to a price or a date, so that they reach remote peaks.
    """
    task, old = landscape.task, size // 4
    picks = (random.uniform(old) ** 3 * known.z.shape[-1]).long()
    z = torch.cat([known.z[..., picks], task.draws.mixed(size - old, random)], -1)
    free = torch.cat([torch.ones_like(z[..., :old], dtype=torch.bool), ~tie(z[..., old:], 0.5, random)], -1)
    for step in range(steps):
        order = random.permutation(size)
        free = free[..., order] | (step >= steps // 2)
        temperature = task.size * 1e-3 * 0.003 ** (step / steps)
        z, _ = climb(landscape, z[..., order], free, temperature, random)
    return Found.among(landscape, z, known.z[..., :1])


def finish(landscape: Landscape, found: Found, random: Random) -> Found:
    """Polish the best paths, and others that lie apart from them."""
    prices = math.prod(landscape.task.shape)
    z = _apart(found, max(min(P("pol", 128), 2**20 // prices**2), 8))
    z, _ = dilate(landscape, z, min(40 + 5 * prices, 200), random)
    dilated = Found.among(landscape, z, found.z[..., :8])
    z, _ = scan(landscape, _apart(dilated, 16 if prices <= 16 else 6), 10, random)
    return Found.among(landscape, z, dilated.z, found.z)


def _apart(found: Found, count: int) -> Tensor:
    """The best `count` paths, with those that have a better one close by left till last."""
    z = found.z[..., :1024]
    points = z.flatten(0, 1).T
    crowded = (torch.cdist(points, points) < 0.05 * points.shape[1] ** 0.5).tril(-1).any(1)
    return z[..., crowded.to(torch.uint8).argsort(stable=True)[:count]]


def every_path(landscape: Landscape, limit: int, random: Random) -> Found | None:
    """The worst of all paths, if the market has no more than `limit` of them."""
    task = landscape.task
    atoms = [
        torch.tensor(prices, device=random.device) for prices in task.support.atoms if prices is not None
    ]
    if len(atoms) < len(task.support.atoms) or math.prod(map(len, atoms)) > limit:
        return None
    paths = torch.cartesian_prod(*atoms).reshape(-1, *task.shape)
    return Found.among(landscape, task.frame.standardise(paths), keep=_CHUNK)
