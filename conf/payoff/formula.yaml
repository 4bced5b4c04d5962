# A formula over the assets and dates.
_target_: mmot_nn.payoffs.Formula
text: ???
constants: null
