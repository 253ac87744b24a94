# A skewed equity smile, with a volatility of 20% in all.
name: nig
sigma: 0.0
nig_alpha: 12.0
nig_beta: -4.0
nig_delta: 0.4
