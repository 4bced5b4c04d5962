"""φ and h together, in standard units and without cash."""

import copy

from torch import Tensor, nn

from mmot_nn.hedges.dynamic import Dynamic
from mmot_nn.hedges.static import Legs, Portfolio, Static


class Strategy(nn.Module):
    """H(z) = Σ φ[t, i](z[t, i]) + Σ h[t](z[1..t]) · (z[t+1] − z[t]). Without trading, `dynamic` is `None`."""

    def __init__(self, static: Static, dynamic: Dynamic | None) -> None:
        super().__init__()
        self.static, self.dynamic = static, dynamic

    def legs(self, z: Tensor) -> Legs:
        """The options' payments, and all holdings."""
        payments, holdings = self.static(z)
        if self.dynamic is not None:
            traded = self.dynamic(z[:-1])
            holdings = traded if holdings is None else holdings + traded
        return Legs(payments, holdings)

    def forward(self, z: Tensor) -> Tensor:
        """H, `[path]`."""
        payments, holdings = self.legs(z)
        return (
            payments.sum(0) if holdings is None else payments.sum(0) + (holdings * z.diff(dim=0)).sum((0, 1))
        )

    def freeze(self) -> "Strategy":
        """A fixed copy in float64, in which φ is a portfolio with an exact price."""
        static = Portfolio(self.static.book, self.static.quantities(), self.static.deltas())
        return Strategy(static, copy.deepcopy(self.dynamic)).double().eval().requires_grad_(False)
