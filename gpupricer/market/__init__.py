"""Today's market: flat values, curves, past fixings, calendars and scenarios."""
