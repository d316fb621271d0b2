"""Integrals in one dimension, where plain Sobol points are hard to beat."""

from __future__ import annotations

import math

import numpy as np
from cases import HALF_LINE, NORMAL, Case, by_name
from formulas import log_normal

UNIT = [(0, 1)]

ONE_AXIS = by_name(
    Case("sine_1", "smooth", lambda x: np.sin(x[:, 0]), UNIT, 1 - math.cos(1)),
    Case("lorentzian_1", "smooth", lambda x: 1 / (1 + x[:, 0] ** 2), [(0, 5)], math.atan(5)),
    Case("waves_1", "smooth", lambda x: 1 + np.cos(40 * x[:, 0]), UNIT, 1 + math.sin(40) / 40),
    Case("peak_1", "peaked", lambda x: np.exp(log_normal(x[:, 0], 0.3, 0.01)), UNIT, 1.0),
    Case("root_1", "rough", lambda x: np.sqrt(x[:, 0]), UNIT, 2 / 3),
    Case("logarithm_1", "rough", lambda x: np.log(x[:, 0]), UNIT, -1.0),
    Case("kink_1", "rough", lambda x: np.abs(x[:, 0] - 0.3), UNIT, 0.29),
    Case("step_1", "rough", lambda x: x[:, 0] * (x[:, 0] < 0.7), UNIT, 0.245),
    Case("decay_1", "infinite", lambda x: x[:, 0] * np.exp(-x[:, 0]), [HALF_LINE], 1.0),
    Case("normal_cosine_1", "infinite", lambda x: np.cos(x[:, 0]), [NORMAL], math.exp(-0.5)),
)
