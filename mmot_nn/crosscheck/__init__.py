"""The reference LP's second opinion on a market and a payoff."""

from mmot_nn.crosscheck.check import cross_check
from mmot_nn.crosscheck.result import CrossCheck

__all__ = ["CrossCheck", "cross_check"]
