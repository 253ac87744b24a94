"""Many fixings, priced from a cheaper schedule that has the same low moments."""
