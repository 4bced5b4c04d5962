# A ReLU network for each asset and date, priced by Monte Carlo during training.
_target_: mmot_nn.hedges.network.Network
width: 32
layers: ${paper.static_layers}
draws: 512
