"""Every table and figure of Eckstein, Guo, Lim and Obłój (arXiv 1909.03870): `python -m mmot_nn.paper`."""
