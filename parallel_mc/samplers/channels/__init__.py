"""Multichannel sampling: a mixture of the densities that the user supplies, and the learning of its weights."""
