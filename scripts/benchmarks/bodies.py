"""Small bodies with sharp, slanted faces in the unit cube, which suit the fine strata of vegas."""

from __future__ import annotations

import numpy as np
from cases import Array, Case, by_name
from formulas import rotation


def tetrahedron(size: float = 0.2) -> Case:
    edges = size * np.array([[1, 0.2, 0.1], [0.3, 0.9, -0.2], [0.1, 0.4, 1]]) @ rotation(3, 7)
    inverse, corner = np.linalg.inv(edges), np.array([0.55, 0.4, 0.6])

    def f(x: Array) -> Array:
        shares = (x - corner) @ inverse
        return 1.0 * ((shares.min(axis=1) > 0) & (shares.sum(axis=1) < 1))

    return Case("tetrahedron_3", "body", f, [(0, 1)] * 3, abs(float(np.linalg.det(edges))) / 6)


def thin_slab(thickness: float = 0.01) -> Case:
    sides = np.array([0.5, 0.35, thickness])
    to_slab, centre = rotation(3, 8) / sides, np.array([0.45, 0.55, 0.5])

    def f(x: Array) -> Array:
        return 1.0 * (np.abs((x - centre) @ to_slab).max(axis=1) < 0.5)

    return Case("thin_slab_3", "body", f, [(0, 1)] * 3, float(sides.prod()))


def dice(side: float = 0.1) -> Case:
    to_dice, centre = rotation(3, 9) / side, np.array([0.3, 0.62, 0.71])

    def f(x: Array) -> Array:
        return 1.0 * (np.abs((x - centre) @ to_dice).max(axis=1) < 0.5)

    return Case("dice_3", "body", f, [(0, 1)] * 3, side**3)


def octahedron(radius: float = 0.15) -> Case:
    """Its density rises linearly across it, which leaves the mass as it is."""
    to_body, centre = rotation(3, 10) / radius, np.array([0.64, 0.27, 0.42])

    def f(x: Array) -> Array:
        z = (x - centre) @ to_body
        return (1 + z[:, 0] / 2) * (np.abs(z).sum(axis=1) < 1)

    return Case("octahedron_3", "body", f, [(0, 1)] * 3, 4 / 3 * radius**3)


def corner(size: float = 0.2) -> Case:
    return Case("corner_3", "body", lambda x: 1.0 * (x.sum(axis=1) < size), [(0, 1)] * 3, size**3 / 6)


BODIES = by_name(tetrahedron(), thin_slab(), dice(), octahedron(), corner())
