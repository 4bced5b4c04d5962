# A call on the Dow, from the quotes of its 30 stocks. Those of the DIA fund are left out.
market: ../../../shared/data/dow_2021-04-06.csv
assets: [AAPL, AMGN, AXP, BA, CAT, CRM, CSCO, CVX, DIS, DOW, GS, HD, HON, IBM, INTC,
         JNJ, JPM, KO, MCD, MMM, MRK, MSFT, NKE, PG, TRV, UNH, V, VZ, WBA, WMT]
payoff: max(sum(assets) / divisor - 335, 0)
constants:
  divisor: 15.201969
