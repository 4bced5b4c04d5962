# Fixed, by the number of dates or assets, counted from 1. The last size holds beyond the list.
_target_: mmot_nn.training.paper.batch_size
by: ${paper.batch_size.by}
sizes: ${paper.batch_size.sizes}
