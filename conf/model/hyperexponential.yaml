# Frequent small jumps either way, and a rare large fall.
name: hyperexponential
sigma: 0.2
jump_intensity: 2.0
up_weights: [0.45]
up_rates: [30.0]
down_weights: [0.5, 0.05]
down_rates: [25.0, 4.0]
