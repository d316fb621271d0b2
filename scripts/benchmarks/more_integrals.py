"""Further integrals of the reference kinds: other dimensions, parameters, and numbers and sizes of peaks."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import integrals as reference
import numpy as np
from cases import Array, Case, by_name
from scipy import stats


def unequal_peaks(d: int, count: int, narrowest: float, widest: float, seed: int) -> Case:
    """Gaussian peaks at random places, of different widths, whose masses differ up to fivefold."""
    rng = np.random.default_rng(seed)
    centres, widths = rng.uniform(0.15, 0.85, (count, d)), np.geomspace(narrowest, widest, count)
    masses = rng.uniform(0.2, 1, count)
    heights = masses / (widths * math.sqrt(2 * math.pi)) ** d
    inside = stats.norm.cdf((1 - centres) / widths[:, None]) - stats.norm.cdf(-centres / widths[:, None])

    def f(x: Array) -> Array:
        total = np.zeros(len(x))
        for centre, width, height in zip(centres, widths, heights, strict=True):
            total += height * np.exp(((x - centre) ** 2).sum(axis=1) / (-2 * width**2))
        return total

    return Case(f"{count}_peaks_{d}", "peaked", f, [(0.0, 1.0)] * d, float(masses @ inside.prod(axis=1)))


def resonances(d: int, count: int, width: float, seed: int) -> Case:
    """A sum of products of Breit-Wigner peaks, whose tails are heavy."""
    centres = np.random.default_rng(seed).uniform(0.15, 0.85, (count, d))
    exact = (np.arctan((1 - centres) / width) + np.arctan(centres / width)).prod(axis=1).sum()

    def f(x: Array) -> Array:
        return sum((width / (width**2 + (x - centre) ** 2)).prod(axis=1) for centre in centres)

    return Case(f"{count}_resonances_{d}", "peaked", f, [(0.0, 1.0)] * d, float(exact))


def coulomb(seed: int) -> Case:
    """The potential 1 / r of a uniform cube at a point inside it: eight boxes with the singularity at a corner."""
    centre = np.random.default_rng(seed).uniform(0.15, 0.85, 3)

    def box(sides: Array) -> float:
        diagonal = float(np.linalg.norm(sides))
        return sum(
            b * c * math.atanh(a / diagonal) - a * a / 2 * math.atan(b * c / (a * diagonal))
            for a, b, c in (np.roll(sides, shift) for shift in range(3))
        )

    exact = sum(box(np.abs(centre - corner)) for corner in itertools.product((0, 1), repeat=3))
    return Case("coulomb_3", "rough", lambda x: ((x - centre) ** 2).sum(axis=1) ** -0.5, [(0.0, 1.0)] * 3, exact)


def more_cases(seed: int) -> dict[str, Case]:
    """`seed` draws the parameters."""
    return by_name(
        *(reference.oscillatory(d, seed + d) for d in (3, 10)),
        *(reference.product_peak(d, seed + d) for d in (2, 10)),
        *(reference.corner_peak(d, seed + d) for d in (4, 10)),
        *(reference.gaussian(d, seed + d) for d in (3, 12)),
        *(reference.diagonal_peaks(d) for d in (2, 6, 10)),
        *(reference.correlated(d, seed + d) for d in (3, 9)),
        *(reference.shell(d) for d in (2, 5)),
        *(reference.kink(d, seed + d) for d in (4, 12)),
        *(reference.step(d, seed + d) for d in (2, 4, 9)),
        *(reference.ball(d) for d in (2, 3, 8)),
        *(reference.singular(d) for d in (3, 6)),
        *(reference.keister(d) for d in (5, 20)),
        reference.asian_call(32, 110.0, 0.3),
        replace(reference.asian_call(8, 140.0), name="asian_far_8"),
        *(reference.root_product(d) for d in (10, 100)),
        unequal_peaks(2, 8, 0.005, 0.03, seed),
        unequal_peaks(4, 5, 0.02, 0.06, seed + 1),
        unequal_peaks(5, 10, 0.04, 0.05, seed + 2),
        unequal_peaks(6, 2, 0.03, 0.09, seed + 3),
        unequal_peaks(8, 4, 0.04, 0.07, seed + 4),
        resonances(2, 3, 0.005, seed),
        resonances(4, 2, 0.03, seed + 1),
        coulomb(seed),
    )


MORE = more_cases(100)
