"""The rare particles that cross a shield 20 mean free paths thick, by splitting those that get deeper.

Deep in the shield the flux falls as exp(-decay * depth), so a particle there is worth exp(decay * depth). With
`learn=True` the run finds that out for itself, from nothing but a grid of depths and directions. A wrong importance
costs time, and never biases the answer. Particles split only between steps, so long flights are taken in parts.
Otherwise the few that cross most of the shield at once would carry the variance.
"""

import numpy as np

import parallel_mc as pmc
from parallel_mc.examples import slab

SETTINGS = {"method": "splitting", "evals": 2**19}

REACH = 2.0  # The longest step. A flight has no memory, so pausing it changes nothing.


def problem(
    survival: float = 0.9, thickness: float = 20.0, decay: float = 0.525, learn: bool = False
) -> pmc.RandomWalk:
    """States are the slab's: (depth, cosine). The best `decay` solves survival * atanh(decay) = decay."""
    start = slab.problem(survival, thickness).start
    if not learn and (not 0 <= decay < 1 or decay * thickness > 600):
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

    return pmc.RandomWalk(start, step, transmitted, grid(thickness) if learn else importance)


def grid(thickness: float, layers: int = 40, directions: int = 8) -> pmc.ImportanceMap:
    """Equal cells of depth and cosine. A state beyond the grid counts as in the nearest cell."""

    def cell(states: np.ndarray) -> np.ndarray:
        layer = (states[:, 0] * (layers / thickness)).astype(int)
        direction = ((states[:, 1] + 1) * (directions / 2)).astype(int)
        return np.ravel_multi_index((layer, direction), (layers, directions), mode="clip")

    return pmc.ImportanceMap(cell, (layers, directions))


def exact(survival: float, thickness: float) -> float | None:
    deep: dict[tuple[float, float], float] = {(0.9, 40): 8.0155458e-10, (0.5, 30): 7.8915427e-13}
    both = slab.exact(survival, thickness)
    return both[1] if both else deep.get((survival, thickness))
