"""The true outage: estimated for callers, differentiated for the search, verified for safety."""
