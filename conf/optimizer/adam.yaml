# With the moments that the paper uses.
_target_: torch.optim.Adam
betas: [0.99, 0.995]
