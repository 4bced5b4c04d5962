# A note on the worst performance.
_target_: mmot_nn.payoffs.Autocallable
spots: 1
trigger: 1.0
coupon: 0.02
barrier: 0.7
