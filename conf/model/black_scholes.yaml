name: black_scholes
sigma: 0.2
