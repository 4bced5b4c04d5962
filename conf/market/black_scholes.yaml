# The marginals of driftless geometric Brownian motions that start at 1, on evenly spaced dates.
_target_: mmot_nn.app.examples.black_scholes
volatilities: [0.2, 0.25, 0.3] # yearly, one for each asset
dates: 4
years: 1.0
