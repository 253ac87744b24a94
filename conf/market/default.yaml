# As in Bayraktar and Xing's tables.
spot: 100.0
rate: 0.15
dividend_yield: 0.0
