"""Learns the weights of the user's channels (Kleiss and Pittau 1994), and control variates (Owen and Zhou 2000)."""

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
FLOOR = 0.01  # of an equal share: a channel that seems useless may yet find something
UPDATES = 12  # on one sample, by reweighting it; overlapping channels converge slowly
CONTROL_POINTS = 20  # a control variate, that a round needs for its coefficient to be worth having
CONTROL_NUMBERS = 2**21  # densities that one round may bring to the master


@dataclass(frozen=True)
class ChannelState(Record):
    mix: ChannelMix
    rounds: int  # left
    history: Array  # (rounds so far + 1, channels) weights


@dataclass(frozen=True)
class ChannelWeights(Family[ChannelState]):
    """Starts from the latest candidate that mixes the channels."""

    beta: float  # 0 keeps the weights
    control_variates: bool

    name = "channels"

    def is_required(self, context: Context) -> bool:
        """What the user knew is always tried, unless the leader already draws from it."""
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
        raised = (weights + 0.1 / count) / 1.1 if self.beta else weights  # so that every channel is seen
        return context.round(replace(state.mix, weights=raised), min(context.size, CONTROL_NUMBERS // count), 2)

    def update(self, context: Context, state: ChannelState, outcome: Outcome) -> ChannelState:
        mix, sample, controls, form = state.mix, outcome.sample, outcome.tally.rows["controls"], context.task.form
        for _ in range(UPDATES if self.beta and sample.weights.any() else 0):
            mix = replace(mix, weights=updated(mix.weights, mix.shares, controls, sample.weights, self.beta))
        # A correction has no place in any one bin, so with histograms the bins would no longer add up.
        possible = not form.has_outputs and form.components <= WATCHED and len(sample) > CONTROL_POINTS * len(controls)
        if self.control_variates and possible and len(controls) > 1 and state.rounds == 1:
            values, exponent = from_logs(sample.logs)
            mix = replace(mix, coefficients=regression(mix.shares, controls, values * sample.signs), exponent=exponent)
        return ChannelState(mix, state.rounds - 1, np.vstack([state.history, mix.weights]))

    def finish(self, context: Context, state: ChannelState) -> Proposal:
        outcome = f"The weights of {len(state.mix.weights)} channels were learned in {len(state.history) - 1} rounds."
        return Proposal(outcome, {"multichannel": state.mix}, details={"weight_history": state.history})


def updated(weights: Array, shares: Array, controls: Array, w: Array, beta: float) -> Array:
    """One step of alpha_i <- alpha_i W_i^beta, where W_i is the mean of (f/g)^2 under channel i.

    The sample was drawn from another density g0: `controls` holds g_i/g0 and `w` holds |f|/g0. Each W_i is divided by
    the sample's estimate of the integral of g_i, so that level weights are a fixed point whatever the noise.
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
    """The (cells, k) coefficients b that make (f - sum b_i g_i) / g least in variance, for g = sum shares_i g_i."""
    inverse = 1 / np.maximum(np.einsum("c,cn->n", shares, controls), 1e-100)
    gram = np.einsum("cn,en->ce", controls * inverse, controls)
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    right = np.einsum("cn,kn->ck", controls * inverse, values) / scale[:, None]
    return np.linalg.solve(gram / np.outer(scale, scale) + 1e-9 * np.eye(len(gram)), right) / scale[:, None]
