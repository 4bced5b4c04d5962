# An Asian call on a basket, with two of its four fixings already past.
market: quotes.csv
assets: [ACME, BOLT]
dates: [2027-06-18, 2027-12-17]
payoff:
  asian:
    weights: {ACME: 0.5, BOLT: 1}
    fixings: [97.2, 100.0]
    strike: 100
