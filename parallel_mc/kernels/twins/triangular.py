"""Triangular maps."""

from __future__ import annotations

import numpy as np

from ...records import Array, Integers
from .normal import exp


def triangular(
    order: Integers,
    frame: Array,
    terms: Integers,
    coefficients: Array,
    job: Integers,
    tile: Array,
    source: Array,
    target: Array,
    log_scale: Array,
) -> None:
    """Between w and v, where v[order[j]] = centre_j + width_j c_j and c_j = mean_j + scale_j (w_j + shift_j).

    The rows of `frame` are the centres, the widths, and the constant parts of the means and the scales. Each of the
    sorted `terms` is (j, part, kind, k). Parts 0 to 2 are the mean, the logarithm of the scale and the shift. Kinds
    from -1 on add a multiple of 1, c_k, c_k |c_k| and c_k c_(kind - 2). The logarithms are added to `log_scale`.
    `job` is (1 for w to v, start, stop), `tile` is (d, 256) of room to work in, and the target may be the source.
    """
    forward, span = job[0], slice(job[1], job[2])
    c = source[:, span].copy() if forward else source[order, span]
    ends = np.searchsorted(terms[:, 0], np.arange(len(order) + 1))
    for j, (centre, width, constant, level) in enumerate(frame.T):
        parts = [np.full(c.shape[1], constant), *np.zeros((2, c.shape[1]))]
        own = slice(ends[j], ends[j + 1])
        for (_, part, kind, k), factor in zip(terms[own], coefficients[own], strict=True):
            parts[part] += factor * (
                1 if kind < 0 else c[k] if kind == 0 else c[k] * (np.abs(c[k]) if kind == 1 else c[kind - 2])
            )
        mean, logs = parts[0], np.clip(parts[1], -40, 40)
        log_scale[span] += logs
        scale = exp(logs) * level
        if forward:
            c[j] = mean + scale * (c[j] + parts[2])
            target[order[j], span] = centre + width * c[j]
        else:
            c[j] = (c[j] - centre) * (1 / width)
            target[j, span] = (c[j] - mean) * (1 / scale) - parts[2]
        c[j] = np.clip(c[j], -1e8, 1e8)
