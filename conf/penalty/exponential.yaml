# exp(s - 1).
_target_: mmot_nn.training.penalties.Exponential
