# The same throughout.
_target_: mmot_nn.training.schedules.Fixed
value: 1000
