# An option struck at a share of the first date's level.
_target_: mmot_nn.payoffs.ForwardStart
strike: 1
weights: 1
kind: call
