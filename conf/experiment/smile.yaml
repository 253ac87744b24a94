# @package _global_
# The smile that jumps make: the sigma without jumps that gives the same price.
defaults:
  - override /model: merton

implied_volatility: true
plot_column: implied_volatility
market:
  rate: 0.03

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: black_scholes,kou,merton,hyperexponential
      contract.strike: range(75,131,2.5)
