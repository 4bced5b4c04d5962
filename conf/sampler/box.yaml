# Uniform on the support's box.
_target_: mmot_nn.training.samplers.Box
edge: 0.05 # the share of each price on each edge
