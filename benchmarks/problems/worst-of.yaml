# A put on the worse of two stocks, from chains saved by yfinance.
market:
  files:
    - ../../../shared/data/yfinance_AAPL_2026-02-11.csv
    - ../../../shared/data/yfinance_AMZN_2026-02-11.csv
assets: [AAPL, AMZN]
dates: [2026-06-18, 2026-12-18]
payoff: max(1 - min(AAPL / 279.51, AMZN / 203.79), 0)
