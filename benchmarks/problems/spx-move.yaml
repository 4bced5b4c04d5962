# The absolute move of the S&P 500 between two expiries, from a Cboe download.
market: ../../../shared/data/cboe_SPX_2022-01-09.csv
dates: [2022-01-21, 2022-01-31]
payoff: abs(SPX[2022-01-31] - SPX[2022-01-21])
