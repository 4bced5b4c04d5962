"""What is priced: a library of contracts, and formulas."""

from mmot_nn.payoffs.base import Payoff
from mmot_nn.payoffs.formula import Formula
from mmot_nn.payoffs.library import (
    Asian,
    Autocallable,
    Barrier,
    Basket,
    BestOf,
    Cliquet,
    Covariance,
    Digital,
    ForwardStart,
    Spread,
    WorstOf,
)

__all__ = [
    "Asian",
    "Autocallable",
    "Barrier",
    "Basket",
    "BestOf",
    "Cliquet",
    "Covariance",
    "Digital",
    "Formula",
    "ForwardStart",
    "Payoff",
    "Spread",
    "WorstOf",
]
