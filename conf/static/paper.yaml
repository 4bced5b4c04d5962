# quoted for a market of quotes, and network for marginals.
defaults:
  - network
  - _self_

_target_: mmot_nn.training.paper.static
