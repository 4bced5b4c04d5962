"""The paper's tables and figures, in its order."""

from mmot_nn.paper.cases import BASKET, SPREAD
from mmot_nn.paper.item import Item
from mmot_nn.paper.items.convergence import Convergence
from mmot_nn.paper.items.couplings import GridCouplings, TrainedCouplings
from mmot_nn.paper.items.covariance import CovarianceErrors
from mmot_nn.paper.items.discretisation import Discretisation
from mmot_nn.paper.items.fx import FxBounds, FxQuotes
from mmot_nn.paper.items.non_uniqueness import NonUniqueness
from mmot_nn.paper.items.structure import Structure
from mmot_nn.paper.items.values import HalfWidths, Values

ITEMS: dict[str, Item] = {
    item.name: item
    for item in (
        NonUniqueness("non-uniqueness", "Section 2: two examples with more than one worst-case model"),
        HalfWidths("marginals", "Table 1: the uniform marginals"),
        Values("uniform", "Table 2: spreads and baskets at one and two dates"),
        Convergence("convergence", "Figure 1: convergence in the grid and in γ"),
        Values("maturities", "Table 3: what more dates add"),
        TrainedCouplings("spread-couplings", "Figure 2: the spread's couplings, from training", SPREAD),
        TrainedCouplings("basket-couplings", "Figure 3: the basket's couplings, from training", BASKET),
        GridCouplings("lp-couplings", "Figure 4: the couplings of the LP"),
        Values("lognormal", "Table 4: lognormal marginals"),
        CovarianceErrors("covariance", "Table 5: errors on the covariance payoff"),
        FxQuotes("fx-quotes", "Figure 5: the FX quotes"),
        FxBounds("fx-bounds", "Figure 6: the range of an Asian call on two exchange rates"),
        Structure("structure", "Section 5: the structure theorem"),
        Discretisation("discretisation", "Appendix: the spread's LP"),
    )
}
