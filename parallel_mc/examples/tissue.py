"""Light in a slab of tissue: the shares reflected and transmitted, and a map of where the rest is absorbed.

A narrow beam enters along the normal. Lengths are in mean free paths, scattering follows the Henyey-Greenstein law,
and the faces do not refract. The map is a mesh over depth and distance from the beam.
"""

import numpy as np

import parallel_mc as pmc

SETTINGS = {"evals": 2**20}


def problem(
    albedo: float = 0.9, thickness: float = 2.0, g: float = 0.75, radius: float = 2.0, depths: int = 50, rings: int = 50
) -> pmc.RandomWalk:
    """A state is a position and a direction. `g` is the mean cosine of a deflection; the last ring has no end."""
    if not (0 < albedo <= 1 and abs(g) < 1 and min(thickness, radius, depths, rings) > 0):
        raise pmc.InputError("albedo must be above 0 and at most 1, g between -1 and 1, and all sizes positive")

    def inside(states: np.ndarray) -> np.ndarray:
        return (states[:, 2] >= 0) & (states[:, 2] <= thickness)

    def start(rng: np.random.Generator, n: int) -> np.ndarray:
        """At the end of the first flight."""
        states = np.zeros((n, 6), order="F")  # callbacks work on columns, and the solver keeps the order
        states[:, 2], states[:, 5] = rng.standard_exponential(n), 1
        return states

    def step(rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A collision and the next flight. A photon that has left, and was scored, ends here."""
        factors, position, direction = albedo * inside(states), states.T[:3], states.T[3:]
        u = rng.uniform(-1, 1, len(states))
        cosine = (u + g) / (1 + g * u) + g * (1 - g * g) * (1 - u * u) / (2 * (1 + g * u) ** 2)
        across = rng.standard_normal(direction.shape)
        across -= (across * direction).sum(axis=0) * direction
        across *= np.sqrt(np.maximum(1 - cosine**2, 0) / (across**2).sum(axis=0))
        direction[:] = cosine * direction + across
        position += rng.standard_exponential(len(states)) * direction
        return states, factors

    def score(states: np.ndarray) -> np.ndarray:
        """(n, 2): reflected, transmitted."""
        return np.column_stack([states[:, 2] < 0, states[:, 2] > thickness])

    def absorb(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each collision leaves its cell the share that is not scattered."""
        x, y, z = states.T[:3]
        layer = np.minimum(z * (depths / thickness), depths - 1).astype(int)
        ring = np.minimum(np.sqrt(x * x + y * y) * (rings / radius), rings - 1).astype(int)
        return np.where(inside(states), layer * rings + ring, -1), np.full(len(states), 1 - albedo)

    return pmc.RandomWalk(start, step, score, meshes=[pmc.Mesh(absorb, (depths, rings), "absorbed, by depth and ring")])


def exact(albedo: float, thickness: float, g: float) -> list[float] | None:
    """Van de Hulst's values, to five decimals."""
    return [0.09739, 0.66096] if (albedo, thickness, g) == (0.9, 2, 0.75) else None
