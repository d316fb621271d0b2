"""The shares of a normal beam that a scattering slab reflects and transmits: a walk with a vector score.

Lengths are in mean free paths, and scattering is isotropic.
"""

import numpy as np

import parallel_mc as pmc

SETTINGS = {"method": "weighted", "evals": 2**22}


def problem(survival: float = 0.9, thickness: float = 4.0) -> pmc.RandomWalk:
    """A state is (depth, cosine of the direction). `survival` is the chance that a collision scatters."""
    if not (0 <= survival <= 1 and thickness > 0):
        raise pmc.InputError(f"survival must be from 0 to 1 and thickness positive, not {survival} and {thickness}")

    def inside(depth: np.ndarray) -> np.ndarray:
        return (depth >= 0) & (depth <= thickness)

    def start(rng: np.random.Generator, n: int) -> np.ndarray:
        return np.column_stack([np.zeros(n), np.ones(n)])

    def step(rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A flight, and a collision that lowers the weight. A particle that has left, and was scored, ends here."""
        depth, cosine = states.T
        reached = depth + cosine * rng.standard_exponential(len(states))
        factors = np.where(inside(reached), survival, 1.0) * inside(depth)
        return np.column_stack([reached, rng.uniform(-1, 1, len(states))]), factors

    def score(states: np.ndarray) -> np.ndarray:
        """(n, 2): reflected, transmitted."""
        return np.column_stack([states[:, 0] < 0, states[:, 0] > thickness])

    return pmc.RandomWalk(start, step, score)


def exact(survival: float, thickness: float) -> list[float] | None:
    known: dict[tuple[float, float], list[float]] = {
        (1, 1): [0.34132876, 0.65867124],
        (0.5, 1): [0.099119186, 0.44605839],
        (0.9, 4): [0.40814221, 0.12852370],
        (0.9, 20): [0.41494748, 2.9359726e-5],
    }
    return known.get((survival, thickness))
