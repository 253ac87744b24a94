# The parameters of Bayraktar and Xing's Table 2.
name: merton
sigma: 0.2
jump_intensity: 1.0
jump_mean: -0.1
jump_std: 0.3
