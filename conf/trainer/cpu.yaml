# Arguments of Lightning's Trainer. Others can be added, as in +trainer.profiler=simple
accelerator: cpu # or gpu, auto
devices: 1 # more train by DDP; a list names GPUs
strategy: auto
max_steps: null # an exact number of steps, whatever the effort
gradient_clip_val: null
precision: 32-true
deterministic: null
log_every_n_steps: 10
logger: true # TensorBoard
enable_checkpointing: true
enable_progress_bar: true
