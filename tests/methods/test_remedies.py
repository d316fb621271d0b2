"""Where training leaves a doubt, the remedy that its warning names settles it."""

import far_peaks
import numpy as np
from judging import holds
from smooth_integrals import reciprocal

import parallel_mc as pmc


def says(result, words):
    return any(words in warning for warning in result.warnings)


def test_a_larger_budget_finishes_a_search_for_peaks_that_was_cut_short():
    case = far_peaks.FAR_PEAKS["narrow_peaks_7"]
    short, ample = (pmc.integrate(case.f, case.domain, log=case.log, evals=n, seed=1) for n in (2**14, 2**18))
    assert says(short, "search for peaks may have missed") and not says(ample, "search for peaks may have missed")
    assert holds(ample, case.exact)


def test_a_narrow_feature_that_the_surrogate_lacks_is_taken_in_with_more_evals():
    """A small budget warns with about one seed in three."""
    smooth, at, width = reciprocal(3), np.array([0.3, 0.6, 0.4]), 0.01

    def solve(**keywords):
        def f(x):
            return smooth.f(x) + 0.1 * np.exp(((x - at) ** 2).sum(axis=1) / (-2 * width**2))

        return pmc.integrate(f, smooth.domain, **keywords)

    seed = next(seed for seed in range(40) if says(solve(seed=seed, evals=2**16), "narrow feature"))
    for mended in (solve(seed=seed, evals=2**18, peaks=[at]), solve(seed=seed, evals=2**20)):
        assert not mended.warnings and holds(mended, smooth.exact + 0.1 * (width * np.sqrt(2 * np.pi)) ** 3)
