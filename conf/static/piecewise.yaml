# Piecewise linear curves, priced exactly.
_target_: mmot_nn.hedges.piecewise.PiecewiseLinear
knots: null # for each asset and date; by default by the size of the problem
