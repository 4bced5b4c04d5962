"""One Metropolis step for many paths at once."""

import torch
from torch import Tensor

from mmot_nn.search import moves
from mmot_nn.search.landscape import Landscape
from mmot_nn.search.moves import Crowd, Move
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task
from mmot_nn.tune import P

_RECOMBINED = 160  # paths at most: the work grows with their square


def _plan(task: Task, size: int, random: Random) -> dict[Move, int]:
    """How many paths try which move: first one with the gradient, then one without. Few at a time run fastest."""
    chained = task.trading and task.markov
    sloped: dict[Move, float] = {
        moves.ascend: P("m_asc", 4),
        moves.ascend_ridge: P("m_ridge", 3),
        moves.respond: P("m_resp", 2),
    }
    blind: dict[Move, float] = {
        moves.jitter: P("m_jit", 1),
        moves.blend: P("m_ble", 2),
        moves.redraw: P("m_red", 1),
        moves.stretch: P("m_str", 2) * task.trading,
        moves.splice: P("m_spl", 1.5) * (not chained),
        moves.recombine: P("m_rec", 5) * chained,
    }
    second = random.pick(blind)
    count = round(size * P("blind", 0.35))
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
    shortfall, gradient = landscape.with_gradient(z)
    deficit = shortfall.max() - shortfall + temperature
    proposals, start = [], 0
    for move, count in plan.items():
        part = slice(start, start := start + count)
        crowd = Crowd(z[..., part], free[..., part], deficit[part], gradient[..., part])
        proposals.append(move(landscape, crowd, random))
    proposed = landscape.task.support.project(torch.where(free, torch.cat(proposals, -1).nan_to_num(), z))
    reached = landscape(proposed)
    taken = ~(
        reached < shortfall + temperature * random.uniform(len(reached)).log()
    )  # a NaN is taken, and seen
    if P("stats", None) is not None:
        start = 0
        for move, count in plan.items():
            part = slice(start, start := start + count)
            gain = ((reached - shortfall).clamp(min=0) / deficit)[part].mean()
            P("stats", None).setdefault(move.__name__, []).append(float(gain))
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
    held = date & (asset | (hold < 0.15 * (dates > 1))) & (hold < P("tie", 0.6))
    z = torch.where(kind < P("zig", 0.35), task.draws.zigzag(known, random), task.draws.mixed(size, random))
    return torch.where((kind > 0.75) & held.any((0, 1)) & ~held, known, z), held
