"""One Metropolis step for many paths at once."""

import torch
from torch import Tensor

from mmot_nn.search import moves
from mmot_nn.search.landscape import Landscape
from mmot_nn.search.moves import Crowd, Move
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task

_BLIND = 0.35  # the share of paths that move without the gradient
_RECOMBINED = 160  # paths at most: the work grows with their square


def _plan(task: Task, size: int, random: Random) -> dict[Move, int]:
    """How many paths try which move: one with the gradient, one without. Few at a time run fastest."""
    chained = task.trading and task.markov
    sloped: dict[Move, float] = {
        moves.ascend: 4,
        moves.ascend_ridge: 3,
        moves.ascend_level: 2.5,
        moves.respond: 2,
    }
    blind: dict[Move, float] = {
        moves.jitter: 1,
        moves.blend: 2,
        moves.redraw: 1,
        moves.stretch: 2 * task.trading,
        moves.splice: 1.5 * (not chained),
        moves.recombine: 5 * chained,
    }
    second = random.pick(blind)
    count = round(size * _BLIND)
    count = min(count, _RECOMBINED) if second is moves.recombine else count
    return {random.pick(sloped): size - count, second: count}


@torch.no_grad()
def climb(
    landscape: Landscape, z: Tensor, free: Tensor, temperature: float, random: Random
) -> tuple[Tensor, Tensor]:
    """Propose one move for each path, and take it if it loses little against `temperature`.

    A path's place in `z` decides its move, so shuffle them between calls. Only prices marked `free` move.

    Returns:
        The new paths and their shortfalls.
    """
    plan = _plan(landscape.task, z.shape[-1], random)
    shortfall, normal, pull = landscape.with_slopes(z)
    deficit = shortfall.max() - shortfall + temperature
    proposals, start = [], 0
    for move, count in plan.items():
        part = slice(start, start := start + count)
        crowd = Crowd(z[..., part], free[..., part], deficit[part], normal[..., part], pull[..., part])
        proposals.append(move(landscape, crowd, random))
    proposed = landscape.task.support.project(torch.where(free, torch.cat(proposals, -1).nan_to_num(), z))
    reached = landscape(proposed)
    taken = ~(
        reached < shortfall + temperature * random.uniform(len(reached)).log()
    )  # a NaN is taken, and seen
    return torch.where(taken, proposed, z), torch.where(taken, reached, shortfall)


def departures(task: Task, known: Tensor, random: Random) -> tuple[Tensor, Tensor]:
    """As many new starts as there are `known` good paths, and a mask of the prices to hold fast in them.

    A start is a fresh draw, a known path with its steps stretched, or a known path with the held prices drawn
    afresh. Holding a price or a date makes a path find the worst case through it, however remote that is.
    """
    dates, assets, size = known.shape
    kind, hold = random.uniform(2, size)
    date = torch.arange(dates, device=known.device)[:, None, None] == random.below(dates, size)
    asset = torch.arange(assets, device=known.device)[:, None] == random.below(assets, size)
    held = date & (asset | (hold < 0.15 * (dates > 1))) & (hold < 0.6)
    z = torch.where(kind < 0.35, task.draws.zigzag(known, random), task.draws.mixed(size, random))
    return torch.where((kind > 0.75) & held.any((0, 1)) & ~held, known, z), held
