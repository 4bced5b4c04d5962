# The product of the marginals.
_target_: mmot_nn.training.samplers.Product
