"""One round of the search for a strategy's worst shortfall."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from mmot_nn.audit.polish import dilate, scan, slide
from mmot_nn.errors import SolverError
from mmot_nn.search.climb import climb
from mmot_nn.search.departures import departures
from mmot_nn.search.landscape import Landscape
from mmot_nn.task.random import Random

_CHUNK = 2**14
_MATRICES = 2**21  # entries in all the r-algorithm's matrices together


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
    """Send out `size` new paths, in three ways that miss different peaks.

    Most follow the gradient and so stay in the basin where they began: by the r-algorithm, which runs along
    kinks, or by Adam, which is cheaper on long paths. The others, joined by good paths, climb by Metropolis
    moves as the temperature falls, which cross valleys and jumps.
    """
    task, quarter, prices = landscape.task, size // 4, math.prod(landscape.task.shape)
    z, held = departures(task, _picks(known, size, random), random)
    count = max(min(size * 5 // 8, _MATRICES // prices**2), 2)
    starts = torch.cat([z[..., size - count // 2 :], task.draws.box(count // 2, random)], -1)
    rest = slice(quarter, size - count)
    sloped = Found.among(
        landscape,
        dilate(landscape, starts, round(1.7 * steps), random)[0],
        slide(landscape, z[..., rest], ~held[..., rest], steps, random),
    )
    z = torch.cat(
        [z[..., :quarter], _picks(known, quarter // 4, random), _picks(sloped, quarter // 4, random)], -1
    )
    free = torch.ones_like(z, dtype=torch.bool)
    free[..., :quarter] = ~held[..., :quarter]
    for step in range(steps):
        order = random.permutation(z.shape[-1])
        free = free[..., order] | (step >= steps // 2)
        temperature = task.size * 1e-3 * 0.003 ** (step / steps)
        z, _ = climb(landscape, z[..., order], free, temperature, random)
    return Found.among(landscape, z, sloped.z, known.z[..., :1])


def _picks(found: Found, count: int, random: Random) -> Tensor:
    """Random ones among the paths, mostly good ones."""
    return found.z[..., (random.uniform(count) ** 3 * found.z.shape[-1]).long()]


def finish(landscape: Landscape, found: Found, random: Random, share: float = 1.0) -> Found:
    """Polish the best paths, and others that lie apart from them. `share` scales how many."""
    prices = math.prod(landscape.task.shape)
    z = apart(found, max(round(share * min(16 * prices, 128, _MATRICES // prices**2)), 8))
    z, _ = dilate(landscape, z, round(share**0.5 * min(30 + 5 * prices, 200)), random)
    dilated = Found.among(landscape, z, found.z[..., :8])
    z, _ = scan(landscape, apart(dilated, 16 if prices <= 16 else 6), 8, random)
    return Found.among(landscape, z, dilated.z, found.z)


def apart(found: Found, count: int) -> Tensor:
    """The best `count` paths, with those that have a better one close by left till last."""
    z = found.z[..., :1536]
    points = (z - z[..., :1]).flatten(0, 1).T.float()
    crowded = (torch.cdist(points, points) < 0.1 * points.shape[1] ** 0.5).tril(-1).any(1)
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
