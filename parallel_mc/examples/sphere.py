"""Neutrons that leave a fissile sphere, for each source neutron; it diverges above a radius of 1.985.

Lengths are in mean free paths. A fission's factor exceeds 1, so `weighted` has infinite variance from a radius of about
0.6 on, and `branching` does not.
"""

import numpy as np

import parallel_mc as pmc

SETTINGS = {"method": "branching", "evals": 2**22}

SCATTER, FISSION = 0.69, 0.25  # the other collisions capture
NEUTRONS = 2.84  # from a fission


def problem(radius: float = 1.0, source: str = "uniform") -> pmc.RandomWalk:
    """A state is the distance from the centre at which a neutron sets out, or lies outside if it has left."""
    if not radius > 0 or source not in ("uniform", "central"):
        raise pmc.InputError(f"radius must be positive and source uniform or central, not {radius} and {source!r}")

    def start(rng: np.random.Generator, n: int) -> np.ndarray:
        return radius * np.cbrt(rng.random(n)) if source == "uniform" else np.zeros(n)

    def step(rng: np.random.Generator, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A flight in a random direction, and the collision at its end. A neutron that has left ends here."""
        n = len(r)
        flight, cosine, event = rng.standard_exponential(n), rng.uniform(-1, 1, n), rng.random(n)
        reached = np.sqrt((r + flight * cosine) ** 2 + flight**2 * (1 - cosine**2))
        collision = np.where(event < FISSION, NEUTRONS, event < FISSION + SCATTER)
        return reached, np.where(reached > radius, 1.0, collision) * (r <= radius)

    def score(r: np.ndarray) -> np.ndarray:
        return r > radius

    return pmc.RandomWalk(start, step, score)


def exact(radius: float, source: str) -> float | None:
    known = {"central": {0.5: 1.29671560, 1: 1.99464916}, "uniform": {0.5: 1.20408633, 1: 1.62109086}}
    return known[source].get(radius)
