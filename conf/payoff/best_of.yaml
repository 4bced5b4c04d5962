# An option on the best performance.
_target_: mmot_nn.payoffs.BestOf
strike: 1
spots: 1
kind: call
