# With no strike and no floating strike, the strike is 100.
option_type: call
maturity: 1.0
