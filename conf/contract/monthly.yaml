option_type: call
maturity: 1.0
fixings: 12
