"""The methods for nested expectations and random walks, whose callbacks draw from the stream of a block."""
