# The tuned default. It takes each group's default option, and the numbers are in those options' files.
steps: null # at effort 1; by default by the size of the problem
standardise: true # work with prices and a payoff of unit size
solve_cash: true # set the cash to its best value at each step
early_stop: true
try_without_trading: true # where trading may gain little, also train a hedge without h, and keep the better
