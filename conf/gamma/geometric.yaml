# From start to end by a constant ratio.
_target_: mmot_nn.training.schedules.Geometric
start: 10
end: 3333
