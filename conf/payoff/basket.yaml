# An option on a weighted sum.
_target_: mmot_nn.payoffs.Basket
strike: 0
weights: 1
kind: call
