"""The rare particles that cross a shield 20 mean free paths thick, by splitting with an importance function.

Deep in the shield the flux falls as exp(-decay * depth), so a particle there is worth exp(decay * depth). A rough
importance is enough: a wrong one costs time, and never biases the answer.
"""

import numpy as np

import parallel_mc as pmc
from parallel_mc.examples import slab

SETTINGS = {"method": "splitting", "evals": 2**19}


def problem(survival: float = 0.9, thickness: float = 20.0, decay: float = 0.525) -> pmc.RandomWalk:
    """The slab's walk, with another score. The best `decay` solves survival * atanh(decay) = decay."""
    walk = slab.problem(survival, thickness)
    if not 0 <= decay < 1 or decay * thickness > 600:
        raise pmc.InputError(f"decay must be at least 0, under 1 and at most 600 / thickness, not {decay}")

    def transmitted(states: np.ndarray) -> np.ndarray:
        return states[:, 0] > thickness

    def importance(states: np.ndarray) -> np.ndarray:
        """Deeper is better, and so is heading inwards."""
        depth, cosine = states.T
        return np.exp(decay * np.clip(depth, 0, thickness)) / (1 - decay * cosine)

    return pmc.RandomWalk(walk.start, walk.step, transmitted, importance)


def exact(survival: float, thickness: float) -> float | None:
    both = slab.exact(survival, thickness)
    return both[1] if both else None
