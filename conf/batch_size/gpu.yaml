# For a GPU, on which small batches cost as much as large ones.
_target_: mmot_nn.training.schedules.Fixed
value: 8192
