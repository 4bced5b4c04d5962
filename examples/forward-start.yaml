# The absolute move of one asset between two dates, from its laws instead of quotes.
market:
  laws:
    ACME:
      - lognormal: {forward: 100, total_volatility: 0.15}
      - lognormal: {forward: 100, total_volatility: 0.25}
dates: [0.5, 1]
payoff: abs(ACME[1] - ACME[0.5])
