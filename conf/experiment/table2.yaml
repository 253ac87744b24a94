# @package _global_
# Table 2 of Bayraktar and Xing, "Pricing Asian Options for Jump Diffusions".
defaults:
  - override /model: merton

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.sigma: 0.1,0.2
      contract.strike: 90,100,110
      contract.option_type: call,put
