"""Where training leaves a doubt, the remedy that its warning names settles it."""

import field
import numpy as np
from judging import holds
from smooth_integrals import reciprocal

import parallel_mc as pmc


def says(result, words):
    return any(words in warning for warning in result.warnings)


def test_a_larger_budget_finishes_a_search_for_peaks_that_was_cut_short():
    case = field.shells(10)
    short, ample = (pmc.integrate(case.f, case.domain, log=case.log, evals=n, seed=1) for n in (2**14, 2**19))
    assert says(short, "ended the search for peaks") and not says(ample, "ended the search for peaks")
    assert holds(ample, case.exact)


def test_a_narrow_feature_that_the_surrogate_lacks_is_taken_in_once_it_is_named():
    """Whether the last samples are the first to meet it is a matter of chance, about one in two."""
    smooth, at, width = reciprocal(3), np.array([0.3, 0.6, 0.4]), 0.003

    def solve(**keywords):
        def f(x):
            return smooth.f(x) + 0.1 * np.exp(((x - at) ** 2).sum(axis=1) / (-2 * width**2))

        return pmc.integrate(f, smooth.domain, evals=2**16, **keywords)

    seed = next(seed for seed in range(20) if says(solve(seed=seed), "narrow feature"))
    named = solve(seed=seed, peaks=[at])
    assert not named.warnings and holds(named, smooth.exact + 0.1 * (width * np.sqrt(2 * np.pi)) ** 3)
