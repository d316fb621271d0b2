"""One file a method: plan a round, run a block, learn from the tally."""
