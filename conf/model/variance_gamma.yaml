# A skewed equity smile, with a volatility of 20% in all.
name: variance_gamma
sigma: 0.0
vg_sigma: 0.19
vg_theta: -0.15
vg_nu: 0.15
