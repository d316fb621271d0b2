"""Integrals as people pose them in practice: with cuts, tables, changes of sign and several structures at once.

Each function makes one member of a family. A costly reference value comes from the `derive(level)` inside its family,
where a higher level is a finer rule, and `STORED` keeps those of the default members.
Running this file derives them again. `source` names the use that a family imitates. The parameters are mostly
not the source's, and not all citations were checked against the papers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from cases import HALF_LINE, LINE, NORMAL, Array, Case, by_name
from formulas import gauss, log_normal, quad
from scipy import special, stats

PI, UNIT = math.pi, (0, 1)
Z_MASS, Z_WIDTH, WEAK = 91.1876, 2.4952, 0.2312

STORED: dict[tuple[Any, ...], float] = {
    ("drell_yan", 400.0, 0.5, 25.0, 2.5): 0.036815429268540194,
    ("three_jets", 0.01): 11.753955735917936,
    ("loop_spectrum", 0.2, 200): 6192.807474898933,
    ("gw_extrinsic", 12.0, 0.6): 68.62983050622904,
    ("lennard_jones", 1.5): 0.22547632578718976,
    ("collision", 3.0, (2.5, 1.0, 0.0)): 0.0001761894888754719,
    ("environment", 0.1, 500.0, 32, 1): 0.6893986592936374,
    ("seeds", 2.0, 0.5): -64.20445102138378,
    ("tranche", 99, 0.03, 0.07): 0.17553599332847203,
}
DERIVATIONS: dict[tuple[Any, ...], Callable[[int], float]] = {}


def _reference(derive: Callable[[int], float], *key: Any) -> float:
    DERIVATIONS[key] = derive
    return STORED[key] if key in STORED else float(derive(2))


def _panels(edges: Any, order: int) -> tuple[Array, Array]:
    """A Gauss rule on each panel between these edges, which may come in any order and repeat."""
    edges, (t, w) = np.unique(edges), special.roots_legendre(order)
    width = np.diff(edges)[:, None]
    return (edges[:-1, None] + width * (t + 1) / 2).ravel(), (width * w / 2).ravel()


def _around(centre: float, width: float) -> Array:
    """Edges that close in on a peak."""
    steps = width * 2.0 ** np.arange(-2, 12)
    return centre + np.concatenate([-steps, [0], steps])


def _direction(c: Array, phi: Array) -> Array:
    s = np.sqrt(1 - c * c)
    return np.array([s * np.cos(phi), s * np.sin(phi), c])


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _helicities(s: Array, charge: float, bosons: Any) -> tuple[Array, Array]:
    """Squared amplitudes of quark pair <-> lepton pair, for like and unlike helicities."""
    pole = sum(s / (s - m * m + 1j * m * w) for m, w in bosons) / (WEAK * (1 - WEAK))
    quark, lepton = (math.copysign(0.5, charge) - charge * WEAK, -charge * WEAK), (WEAK - 0.5, WEAK)
    real, size = pole.real, pole.real**2 + pole.imag**2

    def square(g: float) -> Array:
        return charge**2 - 2 * charge * g * real + g * g * size

    return tuple(square(quark[0] * lepton[k]) + square(quark[1] * lepton[1 - k]) for k in (0, 1))


def drell_yan(mass: float = 400.0, width: float = 0.5, pt: float = 25.0, eta: float = 2.5) -> Case:
    """pp -> gamma, Z, Z' -> l l at 13 TeV with lepton cuts. The axes are log m, the scaled rapidity and cos(theta)."""
    energy, low, high = 13000.0, math.log(2 * pt), math.log(1000.0)

    def partons(x: Array) -> Any:
        valence, sea = x**0.8 * (1 - x) ** 3, 0.1939875 * x**-0.1 * (1 - x) ** 6
        return (5.1072 * valence + (1 - x) * sea, (1 - x) * sea), (3.06432 * (1 - x) * valence + sea, sea)

    def weights(m: Any, y: Array) -> tuple[Array, Array]:  # of (1 + c)^2 and (1 - c)^2
        first, second = (partons(np.minimum(m / energy * np.exp(sign * y), 1)) for sign in (1, -1))
        forward = backward = 0.0
        for charge, (q1, a1), (q2, a2) in zip((2 / 3, -1 / 3), first, second, strict=True):
            like, unlike = _helicities(m * m, charge, [(Z_MASS, Z_WIDTH), (mass, width)])
            forward = forward + q1 * a2 * like + a1 * q2 * unlike
            backward = backward + q1 * a2 * unlike + a1 * q2 * like
        return forward / (m * m), backward / (m * m)

    def f(x: Array) -> Array:
        m, reach, c = np.exp(x[:, 0]), math.log(energy) - x[:, 0], x[:, 2]
        y = reach * x[:, 1]
        forward, backward = weights(m, y)
        seen = (m * m * (1 - c * c) > 4 * pt * pt) & (np.abs(c) < np.tanh(eta - np.abs(y)))
        return seen * reach * (forward * (1 + c) ** 2 + backward * (1 - c) ** 2)

    def derive(level: int) -> float:
        def over_rapidity(m: float) -> float:
            widest, top = math.sqrt(1 - 4 * pt * pt / (m * m)), min(eta, math.log(energy / m))
            y, w = _panels(np.clip([0, eta - math.atanh(widest), top], 0, top), 12 * level)
            c = np.minimum(widest, np.tanh(eta - y))
            return 4 * (sum(weights(m, y)) * (c + c**3 / 3)) @ w / m

        edges = [*_around(Z_MASS, Z_WIDTH), *_around(mass, width), *_around(2 * pt, 1e-4), *_around(2 * pt, 0.1)]
        m, w = _panels(np.clip([*edges, 2 * pt * math.cosh(eta), 1000], 2 * pt, 1000), 8 * level)
        return np.array([over_rapidity(one) for one in m]) @ w

    exact = _reference(derive, "drell_yan", mass, width, pt, eta)
    source = "MadNIS's Drell-Yan with a Z' (Heimel et al. 2023), Les Houches toy partons; 2-D quadrature"
    return Case("drell_yan_3", "particles", f, [(low, high), (-1, 1), (-1, 1)], exact, 1e-11, source)


def three_jets(cut: float = 0.01) -> Case:
    """The three-jet rate of e+ e- -> q qbar g with the Durham algorithm, over RAMBO's four numbers a parton."""

    def squared(a: Any, b: Any) -> Any:
        return (a * a + b * b) / ((1 - a) * (1 - b))

    def f(u: Array) -> Array:
        e = [-np.log(u[:, j] * u[:, j + 1]) for j in (2, 6, 10)]
        n = [_direction(2 * u[:, j] - 1, 2 * PI * u[:, j + 1]) for j in (0, 4, 8)]
        pairs = (1, 2), (0, 2), (0, 1)
        s = np.array([e[i] * e[j] * (1 - _dot(n[i], n[j])) for i, j in pairs]) + 1e-300
        y = s / s.sum(axis=0)
        x, seen = 1 - y, True
        for k, (i, j) in enumerate(pairs):
            seen = seen & (y[k] * np.minimum(x[i], x[j]) > cut * np.maximum(x[i], x[j]))
        return seen * (x[0] ** 2 + x[1] ** 2) / (2 * np.maximum(y[0] * y[1], cut * cut))

    def derive(level: int) -> float:
        z, w = gauss(0, 1, 16 * level)

        def at_thrust(a: float) -> float:
            low, high = 1 - a / 2, min(a, (2 - a) * (1 - a) / (cut + 1 - a))
            b = low + (high - low) * z
            c = 2 - a - b
            return 2 * (high - low) * (squared(a, b) + squared(a, c) + squared(b, c)) @ w

        return quad(at_thrust, 2 / 3, (4 + cut - math.sqrt((4 + cut) ** 2 - 16)) / 4, 1 - cut)

    exact = _reference(derive, "three_jets", cut)
    source = "RAMBO (Kleiss, Stirling, Ellis 1986), and i-flow's e+ e- -> jets; 2-D quadrature over the Dalitz plot"
    return Case("three_jets_12", "particles", f, [UNIT] * 12, exact, 1e-11, source)


def loop_spectrum(k: float = 0.2, knots: int = 200) -> Case:
    """P22(k) of standard perturbation theory. The linear spectrum is a table with wiggles, read in log-log."""
    grid = np.geomspace(1e-4, 10, knots)
    z = grid / 0.17
    transfer = (
        np.log1p(2.34 * z) / (2.34 * z) / (1 + 3.89 * z + (16.1 * z) ** 2 + (5.46 * z) ** 3 + (6.71 * z) ** 4) ** 0.25
    )
    wiggles = 1 + 0.07 * np.sin(105 * grid) * np.exp(-((grid / 0.2) ** 1.4))
    log_k, log_p = np.log(grid), np.log(4e6 * grid**0.965 * transfer**2 * wiggles)

    def value(log_q: Any, mu: Array) -> Array:
        r = np.exp(log_q) / k
        y = np.maximum(1 + r * r - 2 * r * mu, 1e-30)
        spectra = np.interp(log_q, log_k, log_p) + np.interp(
            math.log(k) + np.log(y) / 2, log_k, log_p, -np.inf, -np.inf
        )
        return k**3 / (392 * PI**2) * r * np.exp(spectra) * ((3 * r + 7 * mu - 10 * r * mu * mu) / y) ** 2

    def derive(level: int) -> float:
        def inner(q: float) -> float:
            p, w = _panels(np.clip([0, *grid, np.inf], abs(k - q), k + q), 3 * level + 1)
            return (value(math.log(q), (k * k + q * q - p * p) / (2 * k * q)) * p) @ w / (k * q * q)

        q, w = _panels(np.clip([*grid, *(grid + k), *np.abs(grid - k)], grid[0], grid[-1]), 3 * level + 1)
        return np.array([inner(one) for one in q]) @ w

    exact = _reference(derive, "loop_spectrum", k, knots)
    source = (
        "one-loop matter spectrum, as codes such as MPTbreeze integrate it; 2-D quadrature between the table's knots"
    )
    domain = [(log_k[0], log_k[-1]), (-1, 1)]
    return Case("loop_spectrum_2", "astro", lambda x: value(*x.T), domain, exact, 1e-10, source)


def gw_extrinsic(snr: float = 12.0, tilt: float = 0.6) -> Case:
    """A two-detector likelihood over distance, inclination, polarisation, phase and time (ms), at a known sky place."""
    antennas, far, window, carrier, band = ((0.6, 0.3), (-0.5, -0.42)), 4.0, 10.0, 0.2 * PI, 0.08 * PI

    def signal(c: Any, psi: Any) -> list[Any]:
        cos, sin = np.cos(2 * psi), np.sin(2 * psi)
        return [(a * cos + b * sin) * (1 + c * c) / 2 + 1j * (b * cos - a * sin) * c for a, b in antennas]

    truth = np.array(signal(tilt, 0.7))
    gain = snr / np.linalg.norm(truth)
    data = gain * truth * np.exp(1.1j) + np.array([0.4 - 0.7j, -0.9 + 0.2j])

    def products(c: Any, psi: Any) -> tuple[Any, Any]:
        h = signal(c, psi)
        return gain * sum(np.conj(a) * z for a, z in zip(h, data, strict=True)), gain**2 * sum(
            a.real**2 + a.imag**2 for a in h
        )

    def f(x: Array) -> Array:
        d, c, psi, phi, t = np.maximum(x[:, 0], 1e-30), *x.T[1:]
        (overlap, norm), turn = products(c, psi), carrier * t - 2 * phi
        match = (overlap.real * np.cos(turn) - overlap.imag * np.sin(turn)) * np.exp(-((band * t) ** 2) / 2)
        return match / d - norm / (2 * d * d) + np.log(3 * d * d / (far**3 * 8 * PI**2 * window))

    def derive(level: int) -> float:
        (d, wd), (c, wc) = gauss(0, far, 16, 5 * level), gauss(-1, 1, 10, 5 * level)
        t, wt = _panels([0, 0.4, 0.8, 1.3, 2, 3, window], 5 * level)
        d, total, turns = d[:, None, None], 0.0, 16 * level
        for psi in np.arange(turns) * PI / 2 / turns:
            overlap, norm = (v[:, None] for v in products(c, psi))
            z = np.abs(overlap) * np.exp(-((band * t) ** 2) / 2) / d
            total += wd @ (special.i0e(z) * np.exp(z - norm / (2 * d * d)) * d * d @ wt) @ wc
        return math.log(total * 3 / (far**3 * 2 * window * turns))

    exact = _reference(derive, "gw_extrinsic", snr, tilt)
    domain = [(0, far), (-1, 1), (0, PI), (0, 2 * PI), (-window, window)]
    source = "extrinsic marginalisation as in RapidPE and RIFT (Pankow et al. 2015); Bessel I0 and a 4-D product rule"
    return Case("gw_extrinsic_5", "astro", f, domain, exact, 2e-5, source, log=True)


def band_states(d: int = 3, energy: float = 0.5, broadening: float = 0.05) -> Case:
    """The density of states of a tight-binding band, as a broadened sheet in the Brillouin zone."""

    def f(k: Array) -> Array:
        return broadening / (PI * (2 * PI) ** d) / ((energy + 2 * np.cos(k).sum(axis=1)) ** 2 + broadening**2)

    t, w = gauss(0, 36 / broadening, round(36 / broadening))
    exact = float((np.exp(-broadening * t) * np.cos(energy * t) * special.j0(2 * t) ** d) @ w / PI)
    source = "Brillouin-zone integration (Kaye, Beck, Barnett, Van Munoz, Parcollet 2023); 1-D Bessel integral"
    return Case(f"band_states_{d}", "matter", f, [(-PI, PI)] * d, exact, 1e-12, source)


def lennard_jones(temperature: float = 1.5) -> Case:
    """The fourth virial coefficient of the Lennard-Jones fluid over (2 pi / 3)^3, with one atom at the origin."""
    unit = -1 / 8 / (2 * PI / 3) ** 3

    def mayer(square: Array) -> Array:
        s = 1 / np.clip(square, 0.01, 1e30)
        s = s * s * s
        return np.expm1(np.maximum(4 * s * (1 - s) / temperature, -700))

    def f(x: Array) -> Array:
        (r, s, t), (c, k, phi) = np.minimum(x.T[:3], 1e30), x.T[3:]
        between = c * k + np.sqrt((1 - c * c) * (1 - k * k)) * np.cos(phi)
        a = mayer(r * r), mayer(s * s + t * t - 2 * s * t * between)
        b = mayer(s * s), mayer(r * r + t * t - 2 * r * t * k)
        g = mayer(t * t), mayer(r * r + s * s - 2 * r * s * c)
        u, v, w = (p * q for p, q in (a, b, g))
        graphs = u * v * (1 + sum(g)) + u * w * (1 + sum(b)) + v * w * (1 + sum(a)) + u * v * w
        return unit * 16 * PI**2 * (r * s * t) ** 2 * graphs

    def derive(level: int) -> float:
        r, w = _panels([*np.arange(0, 3, 0.15), *np.arange(3, 7, 0.4), 7, 8, 10], 4 * level + 2)
        c, wc = special.roots_legendre(200 * level)
        orders = np.arange(50 * level)
        basis = special.eval_legendre(orders, c[:, None]) * wc[:, None] / 2
        parts = np.array([mayer(one**2 + r[:, None] ** 2 - 2 * one * r[:, None] * c) @ basis for one in r])
        shell = 4 * PI * r * r * w
        bond = shell * mayer(r * r)
        chain = parts[:, :, 0] @ bond
        matrices = (parts[:, :, n] * bond for n in orders)
        complete = sum((2 * n + 1) * np.sum(m @ m * m.T) for n, m in enumerate(matrices))
        return unit * (3 * shell @ chain**2 + 6 * bond @ chain**2 + complete)

    exact = _reference(derive, "lennard_jones", temperature)
    source = "Mayer sampling (Singh and Kofke 2004); Legendre expansion of Barker, Leonard and Pompe 1966"
    return Case("lj_virial_B4_6", "matter", f, [HALF_LINE] * 3 + [(-1, 1), (-1, 1), (0, PI)], exact, 1e-6, source)


def collision(mach: float = 3.0, velocity: tuple[float, float, float] = (2.5, 1.0, 0.0)) -> Case:
    """Gain less loss in Boltzmann's equation for hard spheres, at one velocity in the middle of a Mott-Smith shock."""
    ratio, speed, v = 4 * mach**2 / (mach**2 + 3), mach * (5 / 3) ** 0.5, np.array(velocity)[:, None]
    gases = (0.5, speed, 1.0), (ratio / 2, speed / ratio, (5 * mach**2 - 1) / (4 * ratio))

    def density(c: Array) -> Array:
        rest = c[1] ** 2 + c[2] ** 2
        return sum(n * (2 * PI * t) ** -1.5 * np.exp(-((c[0] - u) ** 2 + rest) / (2 * t)) for n, u, t in gases)

    def f(x: Array) -> Array:
        other = x.T[:3]
        gap = np.sqrt(_dot(other - v, other - v))
        centre, kick = (other + v) / 2, gap / 2 * _direction(x[:, 3], x[:, 4])
        return gap * (density(centre + kick) * density(centre - kick) - density(v) * density(other)) / (4 * PI)

    def derive(level: int) -> float:
        (r, wr), (c, wc), turns = gauss(0, 24, 4 * level), gauss(-1, 1, 2 * level), 32 * level
        total = 0.0
        for phi in 2 * PI * np.arange(turns) / turns:
            e = _direction(c, phi)
            ray = density(v[:, :, None] + e[:, :, None] * r)
            plane = sum(n * np.exp(log_normal(_dot(e, v), u * e[0], t**0.5)) for n, u, t in gases)
            total += (plane / PI * (ray @ (r * wr)) - density(v) * (ray @ (r**3 * wr))) @ wc
        return total * 2 * PI / turns

    exact = _reference(derive, "collision", mach, velocity)
    source = (
        "Nordsieck and Hicks 1967, the Monte Carlo collision integral of a shock; Carleman's form, 3-D product rule"
    )
    return Case("boltzmann_5", "matter", f, [LINE] * 3 + [(-1, 1), (0, 2 * PI)], exact, 1e-12, source)


def environment(roughness: float = 0.1, sun: float = 500.0, rows: int = 32, seed: int = 1) -> Case:
    """Light reflected by a GGX-coated diffuse surface from a sky that is a table of texels, one of them the sun."""
    noise = np.random.RandomState(seed).standard_normal((rows, 4 * rows))
    clouds = sum(np.roll(noise, (i, j), (0, 1)) for i in range(4) for j in range(4)) / 4
    sky = np.exp(0.6 * clouds) * np.linspace(0.6, 1.4, rows)[:, None]
    sky[int(0.6 * rows), int(0.43 * 4 * rows)] = sun
    eye, a2 = _direction(np.array(0.6), np.array(5.1)), roughness**2

    def f(x: Array) -> Array:
        theta, phi = x.T
        c = np.cos(theta)
        facing = (1 + _dot(_direction(c, phi), eye)) / 2
        normals = a2 / (PI * ((c + eye[2]) ** 2 / (4 * facing) * (a2 - 1) + 1) ** 2)
        masking = 1 / ((c + np.sqrt(a2 + (1 - a2) * c * c)) * (eye[2] + math.sqrt(a2 + (1 - a2) * eye[2] ** 2)))
        fresnel = 0.3 + 0.7 * (1 - np.sqrt(facing)) ** 5
        i, j = (np.minimum((v * 2 * rows / PI).astype(int), n - 1) for v, n in zip(x.T, sky.shape, strict=True))
        return sky[i, j] * (0.3 / PI + normals * masking * fresnel) * c * np.sin(theta)

    def derive(level: int) -> float:
        (theta, wt), (phi, wp) = gauss(0, PI / 2, rows, 6 * level), gauss(0, 2 * PI, 4 * rows, 6 * level)
        return np.array([f(np.column_stack([np.full_like(phi, one), phi])) @ wp for one in theta]) @ wt

    exact = _reference(derive, "environment", roughness, sun, rows, seed)
    source = "image-based lighting, as in pbrt and Mitsuba (Walter et al. 2007); a Gauss rule on each texel"
    return Case("env_map_2", "light", f, [(0, PI / 2), (0, 2 * PI)], exact, 1e-12, source)


def path_tracer(bounces: int = 6, lamp: float = 0.08, port: float = 0.05) -> Case:
    """Diffuse paths inside a sphere with a lamp, an open port and two paints. Each bounce lands uniformly on it."""

    def f(u: Array) -> Array:
        p = np.array([0.8, 0.0, 0.6])[:, None] * np.ones(len(u))
        light, carried = np.zeros(len(u)), np.ones(len(u))
        for k in range(bounces):
            a, b, c = _direction(1 - 2 * u[:, 2 * k], 2 * PI * u[:, 2 * k + 1])  # the landing place, in the frame of -p
            x, y, z = -p
            sign = np.copysign(1, z)
            h = (a * sign * x + b * y) / (sign + z)
            p = np.array([a + x * (c - h), sign * b + y * (c - h), c * z - a * sign * x - b * y])
            lit, lost = p[2] > 1 - 2 * lamp, p[2] < 2 * port - 1
            light += carried * lit
            carried *= ~(lit | lost) * np.where(p[0] * p[1] > 0, 0.9, 0.5)
        return light

    kept = 0.7 * (1 - lamp - port)
    source = "a path tracer's cosine sampling in an integrating sphere, as in furnace tests; closed form"
    exact = lamp * (1 - kept**bounces) / (1 - kept)
    return Case(f"path_tracer_{2 * bounces}", "light", f, [UNIT] * (2 * bounces), exact, 1e-14, source)


def dunnett(groups: int = 12, freedom: int = 20, bound: float = 2.5) -> Case:
    """A multivariate t probability of a box, after Genz's separation of variables, as mvtnorm integrates it."""
    sizes = 4 + 3 * (np.arange(groups) * 5 % 7)
    load = np.sqrt(sizes / (sizes + 10))
    factor, scale = (
        np.linalg.cholesky(np.outer(load, load) + np.diag(1 - load**2)),
        stats.chi(freedom, scale=freedom**-0.5),
    )

    def f(x: Array) -> Array:
        reach, z, chance = bound * x[:, 0], np.empty((groups, len(x))), np.ones(len(x))
        for i in range(groups):
            mean = factor[i, :i] @ z[:i]
            low, high = (special.ndtr((end - mean) / factor[i, i]) for end in (-reach, reach))
            chance *= high - low
            if i < groups - 1:
                z[i] = special.ndtri(np.clip(low + x[:, i + 1] * (high - low), 1e-300, 1 - 2e-16))
        return chance

    (s, ws), (z, wz) = gauss(0, 1 + 12 / freedom**0.5, 10), gauss(-9, 9, 12)
    ends = [
        special.ndtr((sign * bound * s[:, None, None] + z[:, None] * load) / np.sqrt(1 - load**2)) for sign in (1, -1)
    ]
    exact = float((ws * scale.pdf(s)) @ (ends[0] - ends[1]).prod(axis=2) @ (wz * NORMAL.pdf(z)))
    source = "Genz and Bretz 2009, Dunnett's test with unequal groups; 2-D quadrature"
    return Case(f"genz_mvt_{groups}", "statistics", f, [scale] + [UNIT] * (groups - 1), exact, 1e-12, source)


def seeds(prior: float = 2.0, spread: float = 0.5) -> Case:
    """The evidence of a logistic mixed model of 21 plates, not centred: 4 effects, a deviation and 21 residuals."""
    grown = np.array([10.0, 23, 23, 26, 17, 5, 53, 55, 32, 46, 10, 8, 10, 8, 23, 0, 3, 22, 15, 32, 3])
    sown = np.array([39.0, 62, 81, 51, 39, 6, 74, 72, 51, 79, 13, 16, 30, 28, 45, 4, 12, 41, 30, 51, 7])
    cell, design = (
        np.repeat(range(4), (5, 6, 5, 5)),
        np.array([[1.0, 0, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0], [1, 1, 1, 1]]),
    )
    constant, deviation = np.log(special.comb(sown, grown)).sum(), stats.halfnorm(scale=spread)

    def f(x: Array) -> Array:
        eta = design[cell] @ x.T[:4] + x[:, 4] * x.T[5:]
        return constant + grown @ eta - sown @ (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))

    def derive(level: int) -> float:
        step, (sigmas, ws) = 0.14 - 0.02 * level, gauss(0, 2.4, 3 * level, 10)
        m, z = np.arange(-3.4, 3.4, step), np.arange(-9, 9, 0.1 / level)
        a, b, c, d = np.ix_(m, m, m, m)  # the means of the cells, a map of the effects with Jacobian 1
        weight = np.exp(sum(log_normal(v, 0, prior) for v in (a, b - a, c - a, d - c - b + a))) * step**4
        total = 0.0
        for sigma, w in zip(sigmas, ws, strict=True):
            eta = m[:, None] + sigma * z
            plates = np.exp(grown[:, None, None] * eta - sown[:, None, None] * np.logaddexp(0, eta))
            plates, mass = plates @ NORMAL.pdf(z) * 0.1 / level * special.comb(sown, grown)[:, None], weight
            for k in (3, 2, 1, 0):
                mass = mass @ plates[cell == k].prod(axis=0)
            total += w * deviation.pdf(sigma) * mass
        return math.log(total)

    exact = _reference(derive, "seeds", prior, spread)
    source = "Crowder 1978, the Seeds example of BUGS, with proper priors; nested quadratures"
    return Case(
        "glmm_seeds_26",
        "statistics",
        f,
        [stats.norm(0, prior)] * 4 + [deviation] + [NORMAL] * 21,
        exact,
        3e-5,
        source,
        log=True,
    )


def lookback(steps: int = 50, volatility: float = 0.3, rate: float = 0.05) -> Case:
    """A floating-strike lookback put over a year, watched at discrete dates. Paths are in principal components."""
    k, drift = np.arange(1, steps + 1), rate - volatility**2 / 2
    t, angle = k / steps, (2 * k - 1) * PI / (2 * steps + 1)
    modes = volatility * np.sin(np.outer(k, angle)) / (np.sin(angle / 2) * math.sqrt(steps * (2 * steps + 1)))

    def f(z: Array) -> Array:
        path = modes @ z.T + drift * t[:, None]
        return math.exp(-rate) * (np.exp(np.maximum(path.max(axis=0), 0)) - np.exp(path[-1]))

    score = drift * np.sqrt(t) / volatility
    parts, highest = special.ndtr(-score) + np.exp(rate * t) * special.ndtr(score + volatility * np.sqrt(t)), [1.0]
    for n in k:
        highest.append(parts[:n] @ highest[::-1] / n)
    source = "QMCPy's lookback option; Spitzer's identity"
    return Case(
        f"lookback_{steps}", "finance", f, [NORMAL] * steps, float(math.exp(-rate) * highest[-1] - 1), 1e-13, source
    )


def tranche(names: int = 99, attach: float = 0.03, detach: float = 0.07) -> Case:
    """The mean loss of a CDO tranche under a one-factor Gaussian copula, with unequal names and 40% recovery."""
    i = np.arange(names)
    level, load, size = special.ndtri(0.01 + 0.07 * (i * 7 % 11) / 10), 0.4 + 0.3 * (i * 3 % 5) / 4, 1 + i % 3
    own = np.sqrt(1 - load**2)

    def share(units: Array) -> Array:
        return np.clip((0.6 * units / size.sum() - attach) / (detach - attach), 0, 1)

    def f(z: Array) -> Array:
        return share(sum(size[j] * (load[j] * z[:, 0] + own[j] * z[:, j + 1] < level[j]) for j in i))

    def derive(fineness: int) -> float:
        m, w = gauss(-9, 9, 18 * fineness)
        mass = np.eye(size.sum() + 1, 1) * np.ones(len(m))
        for j in i:
            p = special.ndtr((level[j] - load[j] * m) / own[j])
            mass = (1 - p) * mass + p * np.roll(mass, size[j], axis=0)
        return share(np.arange(len(mass))) @ mass @ (w * NORMAL.pdf(m))

    exact = _reference(derive, "tranche", names, attach, detach)
    source = "Li 2000; the recursion of Andersen, Sidenius and Basu 2003, and 1-D quadrature"
    return Case(f"cdo_tranche_{names + 1}", "finance", f, [NORMAL] * (names + 1), exact, 1e-12, source)


def line_shape(energy: float = 157.6) -> Case:
    """e+ e- -> mu+ mu- near and above the Z, with a radiator that is singular at z = 0, and a cut in rapidity."""
    b = 2 / (137.036 * PI) * (math.log(energy**2 / 0.000511**2) - 1)

    def born(z: Any) -> Any:
        s = energy**2 * (1 - z)
        return s * Z_WIDTH**2 / ((s - Z_MASS**2) ** 2 + (s * Z_WIDTH / Z_MASS) ** 2) + 40 / s

    def f(x: Array) -> Array:
        z, c = x.T
        seen = np.abs(np.arctanh(c)) - np.log1p(-z) / 2 < 2
        return (b * z ** (b - 1) * (1 + 0.75 * b) - b * (1 - z / 2)) * born(z) * 0.375 * (1 + c * c) * seen

    def over_angle(t: float) -> float:
        z = t ** (1 / b)
        c = math.tanh(2 + math.log1p(-z) / 2)
        return (1 + 0.75 * b - z ** (1 - b) * (1 - z / 2)) * born(z) * 0.75 * (c + c**3 / 3)

    exact = quad(over_angle, 0, max(1 - Z_MASS**2 / energy**2, 1e-3) ** b, 0.9**b)
    source = "Kuraev and Fadin 1985; 1-D quadrature. A scan takes 100 energies from 80 to 200"
    return Case("line_shape_2", "particles", f, [(0, 0.9), (-1, 1)], exact, 1e-9, source)


PRACTICE = by_name(
    drell_yan(),
    three_jets(),
    loop_spectrum(),
    gw_extrinsic(),
    band_states(),
    lennard_jones(),
    collision(),
    environment(),
    path_tracer(),
    dunnett(),
    seeds(),
    lookback(),
    tranche(),
)


if __name__ == "__main__":
    for key, derive in DERIVATIONS.items():
        coarse, fine = float(derive(1)), float(derive(2))
        print(f"    {key!r}: {fine!r},  # a rule half as fine is {abs(coarse / fine - 1):.0e} away", flush=True)
