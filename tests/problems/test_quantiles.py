"""Far out, the points of an axis have the chances that they should, even where scipy's quantiles do not."""

import numpy as np
import pytest
from judging import holds
from scipy import special, stats

import parallel_mc as pmc
from parallel_mc.problems.axes.distributed import Distributed

pytestmark = pytest.mark.filterwarnings("error")


class WithExactQuantiles(stats.rv_continuous):
    """An exponential law whose `sf` is 1 - cdf, and so knows less than its quantiles."""

    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return -np.expm1(-x)

    def _isf(self, chances):
        return -np.log(chances)


@pytest.mark.parametrize(
    ("law", "side", "chance_beyond"),
    [
        (stats.f(5, 8), 1, stats.f(5, 8).sf),
        (stats.f(5, 8, scale=1e-20), 1, stats.f(5, 8, scale=1e-20).sf),
        (stats.beta(0.5, 2), -1, stats.beta(0.5, 2).cdf),
        (WithExactQuantiles(a=0)(), 1, lambda x: np.exp(-x)),
    ],
)
def test_a_point_has_the_chance_of_its_score(law, side, chance_beyond):
    scores = np.linspace(4.5, 12, 31)
    Distributed(0, law).place_open(x := side * scores[None])
    assert chance_beyond(x[0]) == pytest.approx(special.ndtr(-scores), rel=1e-8, abs=0)


@pytest.mark.parametrize("law", [stats.f(5, 8), stats.beta(0.5, 2)])
def test_its_mean_is_right_to_the_last_digits_with_no_stray_warning(law):
    result = pmc.integrate(lambda x: x[:, 0], law, evals=2**16, seed=1)
    assert holds(result, law.mean()) and result.error < 1e-10
