# @package _global_
# an Asian call on a basket of 3 assets, over 12 monthly dates
defaults:
  - override /market: black_scholes
  - override /payoff: asian

market:
  dates: 12

payoff:
  strike: 1
  weights: 0.3333333333333333
