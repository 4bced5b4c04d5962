"""A search for shortfalls that shares nothing with the audit: differential evolution on the public hedge."""

import torch

from mmot_nn.payoffs.resolve import resolve
from mmot_nn.training.arithmetic import arithmetic

_ISLAND = 48  # paths that breed among themselves
_ISLANDS = 128
_CHUNK = 1024  # paths at a time: more run slower


@arithmetic(threads=1)
@torch.no_grad()
def worst_shortfall(result, side: str, market, payoff, evaluations: int) -> float:
    """The most by which a hedge misses the payoff on a continuous support, in money today. Negative if never.

    Islands start from the box or from the bound's model, evolve apart, and start again when they have
    converged.
    """
    bound, function = getattr(result, side), resolve(payoff, market)
    low, high = torch.tensor(result.support).flatten(0, 1).unbind(-1)
    shape, random = (_ISLANDS, _ISLAND, len(low)), torch.Generator().manual_seed(1)

    def uniform(*size):
        return torch.rand(size, generator=random, dtype=torch.float64)

    def shortfall(points):
        chunks = points.reshape(-1, *market.shape).split(_CHUNK)
        excess = torch.cat([function(paths) - bound.hedge(paths) for paths in chunks])
        return excess.view(shape[:2]) * (1 if side == "upper" else -1)

    def starts():
        known = bound.model.paths.flatten(1)
        known = known[(uniform(_ISLANDS, 1) * len(known)).long()]
        centres = torch.where(
            uniform(_ISLANDS, 1, 1) < 0.5, known, torch.lerp(low, high, uniform(_ISLANDS, 1, len(low)))
        )
        return (centres + (high - low) * (uniform(*shape) - 0.5) * 0.02 ** uniform(_ISLANDS, 1, 1)).clamp(
            low, high
        )

    def others(points, among):
        return points.gather(1, (uniform(*shape[:2], 1) * among).long().expand(shape))

    points, worst = starts(), -torch.inf
    values = shortfall(points)
    for _ in range(evaluations // (_ISLANDS * _ISLAND)):
        values, order = values.sort(1, descending=True)
        points, worst = points.gather(1, order[..., None].expand(shape)), max(worst, float(values.max()))
        step = others(points, _ISLAND / 6) - points + others(points, _ISLAND) - others(points, _ISLAND)
        crossed = uniform(*shape) < 0.2 + 1.6 * uniform(*shape[:2], 1)
        trials = (points + crossed * step * (0.4 + 0.6 * uniform(*shape[:2], 1))).clamp(low, high)
        done = values[:, :1] - values[:, -1:] < 1e-6 * (abs(bound.hedge_price) + values[:, :1].abs())
        trials = torch.where(done[..., None], starts(), trials)
        reached = shortfall(trials)
        taken = done | (reached >= values)
        points, values = torch.where(taken[..., None], trials, points), torch.where(taken, reached, values)
    return max(worst, float(values.max())) * float(market.discounts[-1])
