# A portfolio of the quoted instruments.
_target_: mmot_nn.hedges.quoted.Quoted
instruments: 48 # trained for each asset and date, at most
