"""Training for a `Failure`, which follows the margin where the other families see only its sign.

All of it works in normal scores, in which the inputs are independent standard normal variables.
"""
