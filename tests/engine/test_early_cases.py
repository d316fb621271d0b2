"""A run that fails at once, and one whose blocks observe much."""

import tracemalloc

import numpy as np
import pytest
from judging import bits, integrate

import parallel_mc as pmc


def test_a_failure_in_the_first_round_leaves_a_checkpoint_that_resumes(tmp_path):
    calls = []

    def f(x):
        calls.append(len(x))
        return x[:, 0] / (1 if sum(calls) < 800 else {}["crash"])

    with pytest.raises(pmc.IntegrandError):
        integrate("crude", f, output=tmp_path / "run.h5")
    assert 0 < pmc.load(tmp_path / "run.h5").evals < 800
    resumed = integrate("crude", lambda x: x[:, 0], output=tmp_path / "run.h5", resume=True)
    assert bits(resumed) == bits(integrate("crude", lambda x: x[:, 0]))


def test_a_thousand_histograms_take_little_memory():
    histograms = [pmc.Histogram(lambda x: x[:, 0], np.linspace(0, 1, 11))] * 1000
    tracemalloc.start()
    result = integrate("crude", lambda x: x[:, 0], evals=2**13, histograms=histograms)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26 and result.histograms[-1].value.sum() == pytest.approx(result.value)
