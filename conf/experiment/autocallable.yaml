# @package _global_
# a worst-of autocallable on 3 assets, with 4 quarterly dates
defaults:
  - override /market: black_scholes
  - override /payoff: autocallable
