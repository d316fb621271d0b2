"""The Dalitz plot of the decay D0 -> K- pi+ pi0, with its three resonances as channels.

The value is the squared amplitude integrated over the plot, whose axes are the squared masses of K- pi+ and of
pi+ pi0 in GeV^2. The histogram is the spectrum of the K- pi+ mass in GeV. The couplings are illustrative.
"""

from dataclasses import dataclass

import numpy as np

import parallel_mc as pmc

SETTINGS = {"method": pmc.MultiChannel(points="sobol"), "evals": 2**21}

PARENT = 1.86484  # GeV
MASSES = np.array([0.49368, 0.13957, 0.13498])  # K-, pi+, pi0
SQUARES = MASSES**2
TOTAL = PARENT**2 + SQUARES.sum()  # the three squared pair masses add up to this


def pair_squares(x: np.ndarray) -> np.ndarray:
    """(3, n): row k is the squared mass of the pair that leaves particle k out."""
    return np.array([x[:, 1], TOTAL - x[:, 0] - x[:, 1], x[:, 0]])


def span(a: int, b: int, c: int) -> tuple[float, float]:
    """The limits of the squared mass of the pair ab."""
    return (MASSES[a] + MASSES[b]) ** 2, (PARENT - MASSES[c]) ** 2


def band(a: int, b: int, c: int, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits of the squared mass of bc, where that of ab is s; from the energies in the rest frame of ab."""
    energy_b = (s - SQUARES[a] + SQUARES[b]) / (2 * np.sqrt(s))
    energy_c = (PARENT**2 - s - SQUARES[c]) / (2 * np.sqrt(s))
    middle = SQUARES[b] + SQUARES[c] + 2 * energy_b * energy_c
    reach = 2 * np.sqrt(np.maximum((energy_b**2 - SQUARES[b]) * (energy_c**2 - SQUARES[c]), 0))
    return middle - reach, middle + reach


@dataclass(frozen=True)
class Resonance:
    """A particle of spin 1 that decays to a and b, beside c."""

    abc: tuple[int, int, int]
    mass: float
    width: float

    def amplitude(self, s: np.ndarray) -> np.ndarray:
        a, b, c = self.abc
        spin = s[b] - s[a] + (PARENT**2 - SQUARES[c]) * (SQUARES[b] - SQUARES[a]) / self.mass**2
        return spin / (self.mass**2 - s[c] - 1j * self.mass * self.width)

    def channel(self) -> pmc.Channel:
        """Draws the squared mass of ab from the Breit-Wigner shape, and that of bc evenly across the plot."""
        a, b, c = self.abc
        centre, scale = self.mass**2, self.mass * self.width
        first, last = np.arctan((np.array(span(a, b, c)) - centre) / scale)

        def sample(u: np.ndarray) -> np.ndarray:
            s = np.empty((3, len(u)))
            s[c] = centre + scale * np.tan(first + (last - first) * u[:, 0])
            low, high = band(a, b, c, s[c])
            s[a] = low + (high - low) * u[:, 1]
            s[b] = TOTAL - s[a] - s[c]
            return np.column_stack([s[2], s[0]])

        def density(x: np.ndarray) -> np.ndarray:
            """Any two of the squared masses measure area alike, so there is no further Jacobian."""
            s = pair_squares(x)[c]
            low, high = band(a, b, c, s)
            return scale / ((s - centre) ** 2 + scale**2) / (last - first) / np.maximum(high - low, 1e-300)

        return pmc.Channel(sample, density)


RESONANCES = (
    Resonance((1, 2, 0), mass=0.7751, width=0.1491),  # rho+
    Resonance((0, 1, 2), mass=0.8956, width=0.0473),  # neutral K*
    Resonance((2, 0, 1), mass=0.8917, width=0.0514),  # charged K*
)


def intensity(x: np.ndarray, rho: float, k_star: float, phase: float) -> np.ndarray:
    s, couplings = pair_squares(x), (rho, k_star * np.exp(1j * phase), k_star)
    parts = [coupling * resonance.amplitude(s) for coupling, resonance in zip(couplings, RESONANCES, strict=True)]
    return np.abs(sum(parts)) ** 2


def problem(rho: float = 1.0, k_star: float = 0.4, phase: float = 0.5, bins: int = 40) -> pmc.Integral:
    first, last = span(0, 1, 2)
    return pmc.Integral(
        lambda x: intensity(x, rho, k_star, phase),
        [(first, last), (lambda x: band(0, 1, 2, x[:, 0])[0], lambda x: band(0, 1, 2, x[:, 0])[1])],
        channels=[resonance.channel() for resonance in RESONANCES],
        histograms=[pmc.Histogram(lambda x: np.sqrt(x[:, 0]), np.linspace(first**0.5, last**0.5, bins + 1))],
    )


def exact(rho: float, k_star: float, phase: float) -> float:
    """By Gauss-Legendre quadrature, in an angle along the first axis, which smooths the ends of the plot."""
    nodes, weights = np.polynomial.legendre.leggauss(600)
    first, last = span(0, 1, 2)
    angle = np.pi * (nodes + 1) / 2
    s = first + (last - first) * (1 - np.cos(angle)) / 2
    low, high = band(0, 1, 2, s)
    across = low[:, None] + np.outer(high - low, nodes + 1) / 2
    values = intensity(np.column_stack([s.repeat(len(s)), across.ravel()]), rho, k_star, phase).reshape(across.shape)
    return float((weights * np.sin(angle) * (high - low)) @ values @ weights * np.pi * (last - first) / 8)
