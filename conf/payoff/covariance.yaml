# The sum of c[i, j] x[i] x[j] over i < j at the last date.
_target_: mmot_nn.payoffs.Covariance
coefficients: null # drawn from [0, 1] by the seed below
seed: 0
