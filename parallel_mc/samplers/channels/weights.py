"""Learns the weights with which to mix the densities (channels) that the user supplies.

The weights follow the iteration of Kleiss and Pittau (1994), which lowers the variance by moving weight to the channels
whose points have large values. After the last round, the channels' densities are also fitted to the integrand as
control variates (Owen and Zhou 2000).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Plan
from ...engine.tally import WATCHED
from ...records import Array, Record
from ...scale import from_logs
from ..family import Context, Family, Outcome, Proposal
from .mix import ChannelMix

ROUNDS = 5
UPDATES = 12  # Each sample is reweighted for this many updates, since overlapping channels converge slowly.
FLOOR = 0.01  # A channel keeps this part of an equal share. One that seems useless may yet find something.
TRAINING_FLOOR = 0.1  # In training it gets this part more, so that every channel is measured.
CONTROL_POINTS = 20  # A round needs this many points for each control variate, or the coefficients would be noise.
MOST_DENSITIES = 2**21  # A round sends at most this many densities to the master: its points times the channels.


@dataclass(frozen=True)
class ChannelState(Record):
    mix: ChannelMix
    rounds: int  # This many are left.
    history: Array  # (rounds so far + 1, channels) These are the weights at the start and after each round.


@dataclass(frozen=True)
class ChannelWeights(Family[ChannelState]):
    """The training of a mixture of channels. It starts from the latest one that the run has."""

    beta: float  # This is the power in the update of the weights. With 0 they stay as they are.
    control_variates: bool

    name = "channels"

    def is_required(self, context: Context) -> bool:
        """The user's channels are always tried, unless the best sampler so far already draws from them."""
        return not isinstance(context.leader, ChannelMix)

    def goes_first(self, context: Context) -> bool:
        return True

    def start(self, context: Context) -> ChannelState | None:
        mix = context.inherited(ChannelMix)
        if mix is None:
            return None
        return ChannelState(replace(mix, coefficients=None), ROUNDS if self.beta else 1, mix.weights[None])

    def request(self, context: Context, state: ChannelState) -> Plan | None:
        if not state.rounds:
            return None
        weights, count = state.mix.weights, len(state.mix.weights)
        if self.beta:
            weights = (weights + TRAINING_FLOOR / count) / (1 + TRAINING_FLOOR)
        return context.round(replace(state.mix, weights=weights), min(context.size, MOST_DENSITIES // count), 2)

    def update(self, context: Context, state: ChannelState, outcome: Outcome) -> ChannelState:
        mix, sample, controls, form = state.mix, outcome.sample, outcome.tally.rows["controls"], context.task.form
        if self.beta and sample.weights.any():
            for _ in range(UPDATES):
                mix = replace(mix, weights=updated(mix.weights, mix.shares, controls, sample.weights, self.beta))
        # A control variate belongs to no one bin of a histogram, so the bins would no longer add up to the integral.
        # And training sees the values of only the first WATCHED components.
        is_allowed = self.control_variates and not form.has_outputs and form.components <= WATCHED
        is_useful = len(controls) > 1 and len(sample) > CONTROL_POINTS * len(controls)
        if state.rounds == 1 and is_allowed and is_useful:
            values, exponent = from_logs(sample.logs)
            mix = replace(mix, coefficients=regression(mix.shares, controls, values * sample.signs), exponent=exponent)
        return ChannelState(mix, state.rounds - 1, np.vstack([state.history, mix.weights]))

    def finish(self, context: Context, state: ChannelState) -> Proposal:
        outcome = f"The weights of {len(state.mix.weights)} channels were learned in {len(state.history) - 1} rounds."
        return Proposal(outcome, {"multichannel": state.mix}, details={"weight_history": state.history})


def updated(weights: Array, shares: Array, controls: Array, w: Array, beta: float) -> Array:
    """Return the weights after one step a_i <- a_i W_i^beta, where W_i is the mean of (f / g)^2 under channel i.

    Here g is the mixture of the densities g_i with these `shares`. The sample was drawn from an earlier mixture g0:
    `controls` holds g_i / g0, and `w` holds |f| / g0. Each W_i is divided by the sample's own estimate of the integral
    of g_i. So if f / g is constant, the weights stay as they are whatever the noise.
    """
    squares = (w / np.maximum(np.einsum("c,cn->n", shares, controls), 1e-100)) ** 2
    own = controls[: len(weights)]
    gains = np.einsum("cn,n->c", own, squares) / np.maximum(own.sum(axis=1), 1e-300)
    raised = weights * gains**beta
    if not raised.any():
        return weights
    raised = np.maximum(raised / raised.sum(), FLOOR / len(weights))
    return raised / raised.sum()


def regression(shares: Array, controls: Array, values: Array) -> Array:
    """Return the (cells, components) coefficients b that minimise the variance of (f - sum of b_i g_i) / g.

    The densities are as for `updated`, and `values` holds f / g0. This is weighted least squares, with a slight ridge.
    """
    inverse = 1 / np.maximum(np.einsum("c,cn->n", shares, controls), 1e-100)
    gram = np.einsum("cn,en->ce", controls * inverse, controls)
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    right = np.einsum("cn,kn->ck", controls * inverse, values) / scale[:, None]
    return np.linalg.solve(gram / np.outer(scale, scale) + 1e-9 * np.eye(len(gram)), right) / scale[:, None]
