# |x1 - x2|^p, or with a strike the call on x1 - x2.
_target_: mmot_nn.payoffs.Spread
p: 2
strike: null
