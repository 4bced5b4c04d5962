# From start to end by a constant ratio.
_target_: mmot_nn.training.schedules.Geometric
start: 10
end: 3333 # for a run of 1000 steps
reach: 0.8 # longer runs end higher, by this power of their length
