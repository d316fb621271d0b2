"""The rare particles that cross a shield 20 mean free paths thick, by splitting with an importance function.

Deep in the shield the flux falls as exp(-decay * depth), so a particle there is worth exp(decay * depth). A rough
importance is enough: a wrong one costs time, and never biases the answer. Particles split only between steps, so long
flights are taken in parts; else the few that cross most of the shield at once would carry the variance.
"""

import numpy as np

import parallel_mc as pmc
from parallel_mc.examples import slab

SETTINGS = {"method": "splitting", "evals": 2**19}

REACH = 2.0  # the longest step. A flight has no memory, so pausing it changes nothing


def problem(survival: float = 0.9, thickness: float = 20.0, decay: float = 0.525) -> pmc.RandomWalk:
    """States are the slab's: (depth, cosine). The best `decay` solves survival * atanh(decay) = decay."""
    start = slab.problem(survival, thickness).start
    if not 0 <= decay < 1 or decay * thickness > 600:
        raise pmc.InputError(f"decay must be at least 0, under 1 and at most 600 / thickness, not {decay}")

    def step(rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A reflected particle ends at once, and a transmitted one at the step after it has been scored."""
        depth, cosine = states.T
        flight = rng.standard_exponential(len(states))
        reached = depth + cosine * np.minimum(flight, REACH)
        collides = (flight < REACH) & (reached <= thickness)
        factors = np.where(collides, survival, 1.0) * ((reached >= 0) & (depth <= thickness))
        return np.column_stack([reached, np.where(collides, rng.uniform(-1, 1, len(states)), cosine)]), factors

    def transmitted(states: np.ndarray) -> np.ndarray:
        return states[:, 0] > thickness

    def importance(states: np.ndarray) -> np.ndarray:
        """Deeper is better, and so is heading inwards."""
        depth, cosine = states.T
        return np.exp(decay * np.minimum(depth, thickness)) / (1 - decay * cosine)

    return pmc.RandomWalk(start, step, transmitted, importance)


def exact(survival: float, thickness: float) -> float | None:
    both = slab.exact(survival, thickness)
    return both[1] if both else None
