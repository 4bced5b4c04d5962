# Two exchange rates and their cross: a synthetic sample, unless files are given.
defaults:
  - quotes
  - _self_

_target_: mmot_nn.app.examples.fx
assets: [GBPUSD, EURUSD]
crosses: {EURGBP: EURUSD/GBPUSD} # null leaves the cross quotes out
support_multiples: [0.5, 1.5]
