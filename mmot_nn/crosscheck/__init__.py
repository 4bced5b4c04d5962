"""The reference LP's second opinion on a market and a payoff."""

from mmot_nn.crosscheck.check import CrossCheck, cross_check

__all__ = ["CrossCheck", "cross_check"]
