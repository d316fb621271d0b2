"""Points around the peaks that the user has named, from which the emulator learns their widths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.normal import to_normal
from ...problems.chart import LOG_ROOT_2PI, Chart, open_of_user
from ...problems.domain import PEAK_STEPS, Domain
from ...problems.integral import Integral
from ...records import Array
from ..sampler import ChartSampler, Layout
from ..weights import log_sum

WIDTHS = np.geomspace(1, 1e-3, 7)  # In open coordinates, since nothing says how wide a peak is.


@dataclass(frozen=True)
class AroundPeaks(ChartSampler):
    """Each cell is a spherical normal density."""

    centres: Array  # (cells, d)
    widths: Array  # (cells,)

    estimates = False

    @property
    def shares(self) -> Array:
        return np.full(len(self.widths), 1 / len(self.widths))

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        cells = np.repeat(layout.cells, np.diff(layout.offsets))
        to_normal(u)
        u[...] = self.centres[cells].T + self.widths[cells] * u
        squares = np.array([((u - centre[:, None]) ** 2).sum(axis=0) for centre in self.centres])
        levels = np.log(layout.fractions) - len(u) * (np.log(self.widths) + LOG_ROOT_2PI)
        logs = levels[:, None] - squares / (2 * self.widths[:, None] ** 2)
        return log_sum(logs) - Chart.all_open(problem.domain).log_base(u)


def around_peaks(domain: Domain) -> list[AroundPeaks]:
    """Return the sampler for the domain's peaks in a list, which is empty if it has none."""
    if not domain.peaks.size:
        return []
    centres = open_of_user(domain, domain.inward(domain.peaks, PEAK_STEPS), domain.unit_peaks).T
    return [AroundPeaks(np.repeat(centres, len(WIDTHS), axis=0), np.tile(WIDTHS, len(centres)))]
