# An option that is knocked in or out on the dates.
_target_: mmot_nn.payoffs.Barrier
strike: ???
barrier: ???
knock: up-and-out
weights: 1
kind: call
