"""Model-free price bounds and hedges for options on several assets and dates."""
