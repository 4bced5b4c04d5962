# A few steps, to try a configuration. The bounds are true, and wide.
defaults:
  - fast
  - _self_

steps: 30
