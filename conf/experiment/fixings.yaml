# @package _global_
# The price against the number of fixings, on its way to the continuous one.
defaults:
  - override /model: kou

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      contract.fixings: 1,2,3,4,6,12,26,52,126,252
