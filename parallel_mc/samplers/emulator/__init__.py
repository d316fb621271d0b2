"""Costly integrands: a neural network learns to predict the integrand, and chooses where it is really called."""
