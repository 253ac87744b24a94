# @package _global_
# Table 1 of Bayraktar and Xing, "Pricing Asian Options for Jump Diffusions".
defaults:
  - override /model: kou

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.sigma: 0.1,0.2
      contract.strike: 90,100,110
      model.jump_intensity: 1,3
      contract.option_type: call,put
