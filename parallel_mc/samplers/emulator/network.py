"""A small residual network for regression, which also predicts the size of its own error.

It computes in single precision, which is twice as fast. Its rounding cannot bias an answer, since the estimate
corrects whatever the network gets wrong.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...records import Array, Record
from .soap import Soap

Single = NDArray[np.float32]

WIDTH, HIDDEN_LAYERS = 63, 3  # A larger network follows finer detail, and costs more for every emulated point.
BATCH = 256  # The points of one step. More give a steadier gradient, and fewer steps in the same time.
LEARNING_RATE = 0.025  # It falls to 0 in the course of each fit.
ERROR_WEIGHT = 0.02  # Of the predicted error in the loss. It is small, so that the network's capacity goes to the fit.
FIRST_ODDS = 4.0  # The log odds that the integrand is not zero, before any value is seen.
LOG_ERRORS = -12.0, 2.0  # The predicted error stays between these logarithms, so that no gradient overflows.


class Prediction(NamedTuple):
    """What the network says of k quantities at n points."""

    fit: Array  # (k, n)
    error: Array  # (k, n) the expected absolute difference between the fit and the truth
    log_odds: Array  # (n,) that the quantities are defined, which means that the integrand is not zero


class Examples(NamedTuple):
    """What the network is fitted to."""

    inputs: Single  # (inputs, n)
    targets: Array  # (k, n), with NaN where they are not defined
    chances: Array  # (n,) with which the examples are drawn into a batch


@dataclass(frozen=True)
class Network(Record, kind="network"):
    """Each layer is a matrix whose last column is its bias. The last layer sees the inputs as well."""

    layers: tuple[Single, ...]

    @staticmethod
    def untrained(inputs: int, quantities: int, rng: np.random.Generator) -> Network:
        widths = [inputs] + [WIDTH] * (HIDDEN_LAYERS - 1)
        hidden = [rng.standard_normal((WIDTH, width + 1)) / math.sqrt(2 * width) for width in widths]
        last = np.zeros((2 * quantities + 1, inputs + WIDTH + 1))
        last[-1, -1] = FIRST_ODDS
        return Network(tuple(layer.astype(np.float32) for layer in (*hidden, last)))

    def __call__(self, inputs: Single) -> Prediction:
        fit, log_error, log_odds = _heads(_forward(self.layers, inputs)[0].astype(float))
        return Prediction(fit, np.exp(log_error), log_odds)

    def fitted(self, examples: Examples, steps: int, decay: float, rng: np.random.Generator) -> Network:
        """Return the network after so many steps of stochastic descent from this one, with this weight decay."""
        layers = tuple(layer.copy() for layer in self.layers)
        optimisers = [Soap(layer.shape) for layer in layers]
        batches = rng.choice(len(examples.chances), (steps, BATCH), p=examples.chances)
        targets = examples.targets.astype(np.float32)
        for step, batch in enumerate(batches):
            outputs, tape = _forward(layers, examples.inputs.take(batch, axis=1), record=True)
            gradients = _backward(layers, tape, _loss_gradient(outputs, targets.take(batch, axis=1)))
            rate = LEARNING_RATE * min((step + 1) / 20, 1 - step / steps)
            for layer, optimiser, gradient in zip(layers, optimisers, gradients, strict=True):
                layer -= rate * (optimiser.direction(gradient) + decay * layer)
        return Network(layers) if all(np.isfinite(layer).all() for layer in layers) else self


class Tape(NamedTuple):
    """What the gradient needs of a forward pass."""

    inputs: list[Single]  # of each layer
    slopes: list[Single]  # of each hidden layer's activation


def _forward(layers: tuple[Single, ...], inputs: Single, record: bool = False) -> tuple[Single, Tape]:
    """Each hidden layer adds a (1 + tanh a) to the state, where a is its affine map. That is the SiLU activation."""
    rows, tape = len(inputs), Tape([], [])
    stack = np.zeros((rows + layers[0].shape[0] + 1, inputs.shape[1]), np.float32)
    stack[:rows], stack[-1] = inputs, 1  # The state lies between the inputs and a row of ones for the biases.
    source, state = np.vstack([inputs, stack[-1:]]), stack[rows:-1]
    for layer in layers[:-1]:
        affine = layer @ source
        gate = np.tanh(affine)
        if record:
            tape.inputs.append(source.copy())
            tape.slopes.append((1 + gate) * (1 + affine * (1 - gate)))
        gate += 1
        gate *= affine
        state += gate
        source = stack[rows:]
    tape.inputs.append(stack)
    return layers[-1] @ stack, tape


def _backward(layers: tuple[Single, ...], tape: Tape, by_output: Single) -> list[Single]:
    """Return the gradient by each layer, given that by the outputs."""
    gradients = [by_output @ tape.inputs[-1].T]
    by_state = layers[-1][:, -layers[0].shape[0] - 1 : -1].T @ by_output
    for number in reversed(range(len(tape.slopes))):
        by_affine = by_state * tape.slopes[number]
        gradients.append(by_affine @ tape.inputs[number].T)
        if number:
            by_state += layers[number][:, :-1].T @ by_affine
    return gradients[::-1]


def _heads(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split the outputs into the fit, the logarithm of its error, and the log odds."""
    count = len(outputs) // 2
    return outputs[:count], np.clip(outputs[count:-1], *LOG_ERRORS), outputs[-1]


def _loss_gradient(outputs: Single, targets: Single) -> Single:
    """The fit has a smoothed absolute loss, its error the likelihood of Laplace's law, and the odds a logistic loss."""
    fit, log_error, log_odds = _heads(outputs)
    defined = ~np.isnan(targets[0])
    error, residual = np.exp(log_error), np.where(defined, fit - targets, 0)
    by_fit = residual / np.sqrt(residual**2 + error**2)
    by_error = defined * np.maximum(1 - np.abs(residual) / error, -10)
    by_error *= (outputs[len(fit) : -1] > LOG_ERRORS[0]) | (by_error < 0)
    by_odds = (1 + np.tanh(log_odds / 2)) / 2 - defined
    return np.vstack([by_fit, ERROR_WEIGHT * by_error, by_odds]).astype(np.float32)
