# An option on the worst performance.
_target_: mmot_nn.payoffs.WorstOf
strike: 1
spots: 1
kind: call
