# The parameters of Bayraktar and Xing's Table 1.
name: kou
sigma: 0.2
jump_intensity: 1.0
p_up: 0.6
eta_up: 25.0
eta_down: 25.0
