import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from parallel_mc.kernels.normal import to_normal, to_uniform
from parallel_mc.points.sobol import MAX_DIMENSIONS, directions, scramblings, sobol_points


def net(d, n, start=0, seed=0):
    return sobol_points(scramblings(seed, 0, 1), np.array([start]), np.array([0, n]), d)


def test_the_direction_numbers_give_scipys_points_in_every_dimension():
    numbers, theirs = directions(MAX_DIMENSIONS), stats.qmc.Sobol(MAX_DIMENSIONS, scramble=False)
    for bit in range(16):  # SciPy counts in Gray's code, where point 2^(b+1) - 1 is direction b alone
        theirs.fast_forward(2 ** (bit + 1) - 1 - theirs.num_generated) if bit else theirs.random(1)
        ours = sum((numbers[:, bit] >> digit & 1) / 2 ** (digit + 1) for digit in range(32))
        np.testing.assert_array_equal(ours, theirs.random(1)[0])


@given(seed=st.integers(0, 2**64), bits=st.integers(0, 10), multiple=st.integers(0, 2**25))
def test_scrambling_keeps_one_point_in_every_elementary_box(seed, bits, multiple):
    u = net(2, 1 << bits, multiple << bits, seed)
    assert u.min() > 0 and u.max() < 1
    for across in range(bits + 1):
        boxes = np.floor(u[0] * 2**across) * 2 ** (bits - across) + np.floor(u[1] * 2 ** (bits - across))
        assert len(set(boxes)) == 1 << bits


@given(start=st.integers(0, 2**33), n=st.integers(1, 700), skip=st.integers(0, 700))
def test_a_point_depends_on_its_index_alone(start, n, skip):
    np.testing.assert_array_equal(net(3, skip + n, start)[:, skip:], net(3, n, start + skip))


def replicates(count, n, d):
    u = sobol_points(scramblings(1, 0, count), np.zeros(count, np.int64), n * np.arange(count + 1), d)
    return u.reshape(d, count, n)


def test_each_point_is_uniform_over_the_scramblings():
    u = replicates(4000, 4, 3)
    for point in range(4):
        counts = np.histogramdd(u[:, :, point].T, 4, [(0, 1)] * 3)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-5


@pytest.mark.parametrize("n", [16, 1024])
def test_the_scrambling_has_the_variance_of_owens(n):
    """One uniform point in each of n intervals gives the mean of x the variance 1 / (12 n^3)."""
    means = replicates(2000, n, 3).mean(axis=2)
    assert means.var() * 12 * n**3 == pytest.approx(1, abs=0.15)
    assert abs(stats.kurtosis(means.ravel())) < 1  # a merely linear scrambling has the variance, but in rare lumps


def test_the_normal_quantile_and_distribution_match_scipys():
    u = np.concatenate([np.geomspace(1e-15, 0.5, 500), 1 - np.geomspace(1e-15, 0.5, 500)])
    to_normal(z := u.copy())
    np.testing.assert_allclose(z, special.ndtri(u), rtol=1e-11, atol=1e-12)
    z = np.linspace(-35, 8, 1000)
    to_uniform(u := z.copy())
    np.testing.assert_allclose(u, special.ndtr(z), rtol=1e-11)
