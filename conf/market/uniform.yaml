# Uniform laws on [-a, a].
_target_: mmot_nn.app.examples.uniform
half_widths: [[1, 1], [1.6, 1.5], [2.5, 1.6], [3, 2]] # a[date][asset]
dates: 2 # the last row and the first dates - 1
