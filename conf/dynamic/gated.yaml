# A small network for each date, with steep gates so that holdings can jump.
_target_: mmot_nn.hedges.gated.Gated
width: 32
gates: null # by default 16 where h has up to four inputs, else 0: the audit could not keep up with them
