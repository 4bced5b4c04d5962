# An option on a weighted sum's mean over the dates.
_target_: mmot_nn.payoffs.Asian
strike: 0
weights: 1
kind: call
