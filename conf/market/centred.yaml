# Any number of assets and dates, with laws of mean 0 that widen.
_target_: mmot_nn.app.examples.centred
law: uniform # from [-1, 1] to [-2, 2]; or gaussian, whose steps have deviations drawn from [0.5, 1.5]
assets: 2
dates: 2
seed: 1
