# A worst-of note that is called at par plus 4% a half-year, with capital at risk below 70%.
market: quotes.csv
payoff:
  autocallable:
    spots: {ACME: 100, BOLT: 50}
    trigger: 100%
    coupon: 4%
    barrier: 70%
    notional: 100
