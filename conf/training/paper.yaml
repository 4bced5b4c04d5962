# @package _global_
# The recipe of Eckstein, Guo, Lim and Obłój.
defaults:
  - override /static: paper
  - override /dynamic: perceptrons
  - override /penalty: quadratic
  - override /sampler: product
  - override /gamma: paper
  - override /batch_size: paper
  - override /learning_rate: staircase
  - override /optimizer: adam

training:
  steps: 60000
  standardise: false
  solve_cash: false
  early_stop: false
  try_without_trading: false
