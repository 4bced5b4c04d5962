# The same throughout. Ranks share a batch.
_target_: mmot_nn.training.schedules.Fixed
value: 384
