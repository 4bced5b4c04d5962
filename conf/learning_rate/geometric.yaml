# From start to end by a constant ratio, with a ramp at each end.
_target_: mmot_nn.training.schedules.Geometric
start: 0.01
end: 0.0003 # for a run of 1000 steps
reach: -0.5 # longer runs end lower, by this power of their length
warm_up: 20 # steps
fade: 0.2 # a share of the steps
