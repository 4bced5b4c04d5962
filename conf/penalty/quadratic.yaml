# max(s, 0)^2.
_target_: mmot_nn.training.penalties.Quadratic
