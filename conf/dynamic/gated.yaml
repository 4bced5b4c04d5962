# A small network for each date, with steep gates so that holdings can jump.
_target_: mmot_nn.hedges.gated.Gated
width: 32
gates: 16
