# 1 if a weighted sum ends at or above the strike.
_target_: mmot_nn.payoffs.Digital
strike: ???
weights: 1
kind: call
