"""Today's market: flat values, curves, past fixings and calendars, joined to trades by underlying."""
