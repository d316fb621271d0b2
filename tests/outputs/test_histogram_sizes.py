"""Histograms at the ends of their range of sizes: one bin, and a thousand histograms."""

import os
import signal

import numpy as np
import pytest
from judging import bits, integrate

import parallel_mc as pmc


def first(x):
    return x[:, 0]


@pytest.mark.parametrize("method", ["crude", "vegas", pmc.Crude(points="sobol")], ids=str)
def test_one_bin_of_two_components_resumes_to_the_same_bits(method, tmp_path):
    def run(stop_after=np.inf, **keywords):
        calls = []

        def f(x):
            calls.append(len(x))
            if sum(calls) > stop_after:
                os.kill(os.getpid(), signal.SIGTERM)
            return np.exp(x * [1, 2])

        return integrate(method, f, evals=2**18, histograms=[pmc.Histogram(first, [0.1, 0.7])], **keywords)

    assert run(stop_after=2**17, output=tmp_path / "run.h5").status == "stopped"
    assert bits(run(output=tmp_path / "run.h5", resume=True)) == bits(run())


@pytest.mark.parametrize("method", ["crude", "stratified"])
def test_a_histogram_among_many_is_what_it_is_alone(method):
    histograms = [pmc.Histogram(first, np.linspace(0, 1, 2 + number % 7)) for number in range(40)]
    together = integrate(method, lambda x: x * [1, 2], evals=2**12, histograms=histograms).histograms
    for number in (0, 17, 39):
        (alone,) = integrate(method, lambda x: x * [1, 2], evals=2**12, histograms=histograms[number]).histograms
        np.testing.assert_allclose([alone.value, alone.error], [together[number].value, together[number].error], 1e-12)
