# Fixed, in proportion to the numbers of dates or assets.
_target_: mmot_nn.training.paper.gamma
base: ${paper.gamma.base}
times: ${paper.gamma.times}
