# Lognormal laws of mean 1.
_target_: mmot_nn.app.examples.lognormal
total_volatilities: [[0.1, 0.1], [0.11, 0.19], [0.2, 0.2]] # [date][asset]
dates: 2 # the last row and the first dates - 1
