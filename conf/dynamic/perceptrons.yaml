# A ReLU network for each date and asset, which sees the whole past.
_target_: mmot_nn.hedges.network.Perceptrons
width: ${paper.dynamic_width}
layers: 5
