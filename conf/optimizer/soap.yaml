# Adam in the eigenbasis of each matrix's gradient covariances.
_target_: mmot_nn.training.soap.Soap
betas: [0.9, 0.95]
refresh: 20
damping: 0.3
