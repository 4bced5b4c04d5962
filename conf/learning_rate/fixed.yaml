# The same throughout.
_target_: mmot_nn.training.schedules.Fixed
value: 0.001
