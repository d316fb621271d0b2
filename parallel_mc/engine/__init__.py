"""The loop that serves every method: plans, tallies, stopping rules and the result."""
