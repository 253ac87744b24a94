# A skewed equity smile, with a volatility of 20% in all.
name: cgmy
sigma: 0.0
cgmy_c: 0.4
cgmy_g: 7.0
cgmy_m: 16.0
cgmy_y: 0.7
