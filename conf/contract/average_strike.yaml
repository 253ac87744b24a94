# The market's average-strike call, which pays S_T - A.
option_type: call
maturity: 1.0
payoff: average_strike
