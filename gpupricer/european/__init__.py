"""European options, in batches: Black's formula, and any jump law's prices by transform.

Throughout, `k` is log(strike / forward), a *deviation* is a volatility times the root of the time,
and a *time value* is the price of the option out of the money, undiscounted, over
sqrt(forward * strike).
"""
