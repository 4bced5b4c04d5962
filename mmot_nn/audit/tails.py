"""What the paths beyond the audited box could cost."""

import numpy as np
import torch

from mmot_nn.audit.hunt import Found
from mmot_nn.markets.marginals import Marginals
from mmot_nn.search.landscape import Landscape

_DEPTHS = 0.999e-5 * np.array([0.7, 0.3, 0.1, 0.01])  # tail probabilities at which a price is tried
_SHARES = np.array([0.5, 0.3, 0.15, 0.05])  # of the tail that each stands for
_PATHS = 16


def tail_mass(landscape: Landscape) -> float:
    """An upper limit on the probability, in any model, that a path leaves the box."""
    market = landscape.task.market
    return sum(law.tail_mass for row in market.laws for law in row) if isinstance(market, Marginals) else 0.0


@torch.no_grad()
def tail_cost(landscape: Landscape, found: Found, cash: float) -> float:
    """An estimate, not a bound, of the expected shortfall outside the box, in standard units.

    It is not finite if the payoff is not, out there. For each tail it takes the dangerous paths that come
    nearest, and moves them out: that price alone, and the whole path in proportion. The worst shortfall at
    each depth is weighted by that depth's probability.
    """
    task, total = landscape.task, 0.0
    if not isinstance(task.market, Marginals):
        return total
    means = found.z.new_tensor(task.means[..., None, None])
    for cell in np.ndindex(task.shape):
        law = task.market.laws[cell[0]][cell[1]]
        for side, levels in ((-1, _DEPTHS), (1, 1 - _DEPTHS)) if law.tail_mass > 0 else ():
            prices = law.quantile(levels)
            outside = _SHARES * ((prices < law.box[0]) | (prices > law.box[1]))
            far = found.z.new_tensor((prices - task.frame.centre[cell]) / task.frame.scale[cell])[:, None]
            near = found.z[..., None, (side * found.z[cell]).argsort(descending=True)[:_PATHS]]
            ratio = (far - means[cell]) / (task.support.box[cell][(side + 1) // 2] - means[cell])
            z = torch.cat(
                [near.expand(-1, -1, len(far), -1), means + (near - means) * ratio.nan_to_num(1, 1, 1)], -1
            )
            z[cell] = far
            z = z.flatten(2)
            paths = task.frame.restore(z)
            paths = torch.where(paths.new_tensor(task.market.support[..., 0]) >= 0, paths.clamp(min=0), paths)
            try:
                paid = (task.function(paths) - task.frame.level) / task.frame.unit
            except Exception:  # a user's payoff need not be defined off the support
                return float("nan")
            short = paid - landscape.strategy(task.frame.standardise(paths)) - cash
            total += 1e-5 * float(outside @ short.view(len(far), -1).amax(1).relu().cpu().numpy())
    return total
