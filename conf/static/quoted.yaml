# A portfolio of the quoted instruments.
_target_: mmot_nn.hedges.quoted.Quoted
