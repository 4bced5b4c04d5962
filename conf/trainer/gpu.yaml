# @package _global_
# One GPU, with batches large enough to keep it busy.
defaults:
  - cpu@trainer
  - override /batch_size: gpu
  - _self_

trainer:
  accelerator: gpu
  deterministic: warn # so that a seed repeats
  log_every_n_steps: 50 # each reading waits for the device

audit:
  effort: 8.0
